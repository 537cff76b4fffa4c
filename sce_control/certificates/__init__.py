"""Lyapunov proofs for diagrams with limited states and continuous static blocks."""
