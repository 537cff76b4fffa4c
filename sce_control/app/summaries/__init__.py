"""Results in words, tables and pictures, and as JSON data."""
