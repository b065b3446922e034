"""Searches synthetic neighbouring databases for a distance above a derived bound."""
