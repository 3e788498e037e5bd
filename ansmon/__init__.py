"""Ambient-noise correlation for seismic networks."""
