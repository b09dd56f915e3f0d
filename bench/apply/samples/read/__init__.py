"""Reading samples, a chunk at a time."""
