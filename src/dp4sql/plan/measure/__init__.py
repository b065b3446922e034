"""Turns one grouping into a release: its bins, and the numbers that get noise."""
