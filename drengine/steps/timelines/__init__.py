"""Steps on a detector's samples in time."""
