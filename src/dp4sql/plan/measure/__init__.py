"""Turns one grouping into a release: the numbers that get noise, and the views that give them."""
