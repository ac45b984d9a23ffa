"""Transforms, and steps on the spectra that they give."""
