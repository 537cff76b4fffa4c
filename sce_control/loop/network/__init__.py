"""Any market loop as blocks joined by signal names: cut, linked, reduced and run."""
