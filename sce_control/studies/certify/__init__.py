"""Proofs that a loop converges, and runs that show that it does not."""
