"""Tools for the person who holds the data."""
