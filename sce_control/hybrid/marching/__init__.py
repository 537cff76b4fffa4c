"""Many equal steps at once, where delays, ticks and input samples share a lattice."""
