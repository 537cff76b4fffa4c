"""The time response of a market loop, and the figures that are read off it."""
