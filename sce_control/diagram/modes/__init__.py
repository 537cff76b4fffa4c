"""The modes of a diagram: their equations, the one that holds at a point, and points of rest."""
