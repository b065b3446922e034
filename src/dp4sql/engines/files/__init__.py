"""Readers that bring files, workbooks, SQLite and data frames into the embedded DuckDB."""
