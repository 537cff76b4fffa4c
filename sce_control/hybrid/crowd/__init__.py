"""Many limited agents with one local matrix, round a small core."""
