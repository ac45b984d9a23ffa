"""Steps on samples against optical path difference."""
