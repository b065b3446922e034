"""Queries as immutable trees, and what holds of their rows in every database."""
