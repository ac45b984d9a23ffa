"""Measuring the phase, and taking it out."""
