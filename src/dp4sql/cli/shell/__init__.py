"""`dp4sql shell`."""
