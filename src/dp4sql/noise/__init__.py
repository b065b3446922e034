"""Exact discrete noise and its confidence intervals."""
