"""Policies that hold for each period: which ones a query reads, and whom it then protects."""
