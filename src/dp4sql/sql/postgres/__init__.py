"""All that the `postgres` dialect reads otherwise than the `duckdb` one."""
