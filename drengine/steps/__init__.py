"""Array mathematics, one file per step. Steps know no file, socket or instrument."""
