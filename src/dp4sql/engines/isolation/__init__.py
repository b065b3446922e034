"""Runs DuckDB in child processes, which can be measured and killed."""
