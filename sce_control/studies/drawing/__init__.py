"""From a diagram or a loop to the boxes and wires that show it."""
