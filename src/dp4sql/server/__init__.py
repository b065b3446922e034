"""The PostgreSQL wire protocol, through which analysts reach the release path."""
