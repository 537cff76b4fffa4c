"""Spectrum, Lyapunov matrix, margins and norms of any linear system."""
