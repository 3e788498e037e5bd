"""Units of work: read, call the numerics, write."""
