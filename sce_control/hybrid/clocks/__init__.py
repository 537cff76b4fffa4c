"""Running a diagram that has clocks: when they tick, and many ticks at once."""
