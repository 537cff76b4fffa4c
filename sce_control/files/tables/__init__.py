"""Users' tables in."""
