"""New diagrams from old: opened at a signal, or with a block put into one."""
