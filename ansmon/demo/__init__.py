"""A simulated network and its FDSN and SeedLink servers."""
