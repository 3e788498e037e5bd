"""Stations, channel epochs, responses and pair geometry."""
