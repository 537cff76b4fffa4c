"""One file for each kind of block: its equations and guards, its delay, or its clock."""
