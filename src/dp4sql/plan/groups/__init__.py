"""Which groups a release has: listed from public facts, or selected by a draw."""
