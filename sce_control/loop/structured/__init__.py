"""Fast paths that exploit the pattern of a loop's equations: agents meet only in a few sums."""
