"""DuckDB in this process, over files and data frames."""
