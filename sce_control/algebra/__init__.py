"""Matrix work that both the simulator and the linear analysis need."""
