"""Radial feeders: their lines, their limits, and the prices behind them."""
