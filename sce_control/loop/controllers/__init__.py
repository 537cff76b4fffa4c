"""The controllers: one object in one file each, and the table of their names."""
