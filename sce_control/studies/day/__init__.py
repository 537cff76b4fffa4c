"""Run a loop through meter readings: the run, its result, what went wrong, and its rivals."""
