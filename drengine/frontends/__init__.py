"""The ways in: each translates a request, calls the engine and translates back."""
