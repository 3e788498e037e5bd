"""Velocity maps and depth profiles. Arrays in, arrays out."""
