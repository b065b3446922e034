"""Turns the analyst's text into algebra, or refuses it."""
