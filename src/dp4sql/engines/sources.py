"""Chooses the engine for a `database:` setting."""

from pathlib import Path

from dp4sql.engines.embedded import EmbeddedSource
from dp4sql.engines.snapshot import Source
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema


def open_source(database: str, schema: Schema) -> Source:
    """Reads nothing until a snapshot is asked for."""
    scheme, is_url, _ = database.partition("://")
    if is_url:
        # The rest of a URL may hold a password.
        raise DataError(
            f"there is no engine for {scheme[:20]}:// databases\n"
            "  Set `database:` to a DuckDB file, or to a folder of CSV or Parquet files."
        )
    return EmbeddedSource(Path(database), schema)
