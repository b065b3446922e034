"""Writes SQL from the algebra: the parts that all engines share."""
