"""Running a diagram that has delays: their history, and the flows that read it."""
