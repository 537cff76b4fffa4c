"""One loop in each module: its diagram, its right answer, and each peer's way to run it."""
