"""`pg_catalog`, `information_schema` and the `dp4sql` views, from the declarations alone."""
