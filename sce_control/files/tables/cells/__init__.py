"""From columns of cells to numbers, names and times."""
