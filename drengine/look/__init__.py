"""What the quick look and `drengine plot` show of a result."""
