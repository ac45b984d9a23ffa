"""The mirror's phase, in radians of a reference laser's fringe, from one or two channels."""
