"""Emits SQL from the algebra, verifies the data and runs the result."""
