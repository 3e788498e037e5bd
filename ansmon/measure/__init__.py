"""Measurements on correlations. Arrays in, arrays out."""
