"""Directions on the sky, and maps."""
