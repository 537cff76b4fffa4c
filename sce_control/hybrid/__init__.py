"""Linear systems with limited states: wiring, exact flow and switching."""
