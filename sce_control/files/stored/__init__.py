"""Our own formats, in and out."""
