"""Jobs, data roots and warm plans. The engine knows no transport."""
