"""Tells whether two transactions see the same rows."""

from typing import NamedTuple

from dp4sql.engines.postgres.session import Session

# The search path is read before it is replaced by one on which nothing can shadow a built-in.
_VERSION = """
SELECT pg_catalog.current_schemas(false), pg_catalog.pg_current_snapshot(),
  pg_catalog.pg_postmaster_start_time(), pg_catalog.pg_stat_get_bgwriter_stat_reset_time(),
  pg_catalog.current_database(), CURRENT_USER;
SET LOCAL search_path = pg_catalog, pg_temp"""


class Version(NamedTuple):
    search_path: list[str]
    snapshot: str
    """Every commit, of DDL too, changes it: `oldest running:first unfinished:those running`."""
    started: object
    """Behind a pooler, even the server may change."""
    recovered: object
    """A crash resets the statistics. It can lose commits, and empties unlogged tables."""
    database: str
    role: str

    @property
    def is_exact(self) -> bool:
        """A standby lists no running transactions, so one could commit without a trace here."""
        oldest, horizon, running = self.snapshot.split(":")
        return oldest == horizon or bool(running)

    def differs_only_by_commits(self, other: "Version") -> bool:
        return self._replace(snapshot=other.snapshot) == other


def take_version(session: Session) -> Version:
    """The first statement of a transaction, which fixes its snapshot."""
    (row,) = session.fetch(_VERSION).rows
    return Version(*row)
