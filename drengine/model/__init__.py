"""What every layer shares: datasets, parameters, quality flags and errors."""
