"""Random scenes with known truth. They use NumPy and SciPy alone, and nothing of drengine's."""
