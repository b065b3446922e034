"""Decides what to measure, over which bins, with how much noise."""
