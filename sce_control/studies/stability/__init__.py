"""Verdicts on stability, with their evidence."""
