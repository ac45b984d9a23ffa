"""Gives a recording that has `laser` instead of `position` to any recipe."""
