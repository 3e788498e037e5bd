"""From samples to correlations. Arrays in, arrays out."""
