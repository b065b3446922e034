"""The one path from a plan to an answer."""
