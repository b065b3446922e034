"""The settings that decide what a query's text means."""

from dataclasses import dataclass

DUCKDB, POSTGRES = DIALECTS = ("duckdb", "postgres")
UTC = "UTC"


@dataclass(frozen=True)
class Language:
    dialect: str = DUCKDB
    time_zone: str = UTC
    """As the client wrote it. Only a query that needs it is refused for a zone that is unknown."""

    @property
    def is_postgres(self) -> bool:
        return self.dialect == POSTGRES


DEFAULT = Language()
