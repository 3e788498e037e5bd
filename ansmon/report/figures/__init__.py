"""Figures, shared by the status page and `plot`. Tables in, Matplotlib figures out."""
