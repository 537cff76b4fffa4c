"""Blocks, wiring, modes and equilibria. Knows nothing of how a diagram is run."""
