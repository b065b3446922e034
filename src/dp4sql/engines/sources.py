"""Chooses the engine for a `database:` setting."""

from pathlib import Path
from typing import Any

from dp4sql.engines.embedded.source import EmbeddedSource
from dp4sql.engines.snapshot import Source
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema

DEFAULT_TIMEOUT = 300


def open_source(
    database: str, schema: Schema, *, timeout: int | None = None, spark: Any = None
) -> Source:
    """Reads nothing until a snapshot is asked for."""
    scheme, is_url, _ = database.partition("://")
    seconds = timeout or DEFAULT_TIMEOUT
    if spark is not None or (is_url and scheme in ("spark", "sc")):
        from dp4sql.engines.spark.source import SparkSource

        return SparkSource(database, schema, seconds, spark)
    if is_url and scheme in ("postgresql", "postgres"):
        from dp4sql.engines.postgres.source import PostgresSource

        return PostgresSource(database, schema, seconds)
    if is_url:
        # The rest of a URL may hold a password.
        raise DataError(
            f"there is no engine for {scheme[:20]}:// databases\n"
            "  Set `database:` to a file, a folder, or a postgresql://, spark:// or sc:// URL."
        )
    return EmbeddedSource(Path(database), schema)
