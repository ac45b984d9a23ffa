"""Observations with a known true spectrum."""
