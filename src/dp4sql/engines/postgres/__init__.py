"""PostgreSQL 14 or later, to which all work on rows is pushed down as SQL."""
