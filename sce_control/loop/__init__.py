"""Gains, blocks, the closed loop and its exact reduction."""
