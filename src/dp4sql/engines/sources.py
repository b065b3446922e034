"""Chooses the engine for a `database:` setting."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dp4sql.engines.embedded.source import EmbeddedSource
from dp4sql.engines.snapshot import Source
from dp4sql.errors import ConfigError, DataError
from dp4sql.model.schema import Schema

DEFAULT_TIMEOUT = 300


def open_source(
    database: str,
    schema: Schema,
    *,
    timeout: int | None = None,
    spark: Any = None,
    frames: Mapping[str, Any] | None = None,
    cache: Path | None = None,
) -> Source:
    """Copies `frames`, and reads nothing else until a snapshot is asked for."""
    scheme, is_url, _ = database.partition("://")
    seconds = timeout or DEFAULT_TIMEOUT
    if frames is not None and (is_url or spark is not None):
        if not isinstance(frames, Mapping) or len(frames) >= len(schema):
            return EmbeddedSource(None, schema, frames)
        if frames:
            raise ConfigError(
                "data frames cannot be joined to tables on a server\n"
                "  Pass every table in `tables`, or none."
            )
    if spark is not None or (is_url and scheme in ("spark", "sc")):
        from dp4sql.engines.spark.source import SparkSource

        return SparkSource(database, schema, seconds, spark)
    if is_url and scheme in ("postgresql", "postgres"):
        from dp4sql.engines.postgres.source import PostgresSource

        return PostgresSource(database, schema, seconds, cache)
    if is_url:
        # The rest of a URL may hold a password.
        raise DataError(
            f"there is no engine for {scheme[:20]}:// databases\n"
            "  Set `database:` to a file, a folder, or a postgresql://, spark:// or sc:// URL."
        )
    return EmbeddedSource(Path(database) if database else None, schema, frames, cache)
