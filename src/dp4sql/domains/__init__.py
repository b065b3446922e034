"""The values that expressions can take, for the ranges of sums and for bins."""
