"""Errors in three versions: for analysts, for `check`, and for the log, which alone quotes data."""

import re

from dp4sql.algebra.nodes import Row
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.snapshot import CURATOR_LOG, SEE_LOG, UnreadableSource

_ASK_CURATOR = "The curator can see why with `dp4sql check`."


def fault(reason: str, remedy: str = "", where: str = "", private: str = "") -> UnreadableSource:
    """Row numbers belong in `where`, and whatever may quote a cell in `private`.

    Raise it outside any `except`.
    """
    CURATOR_LOG.info("%s: %s", reason, f"{where} {private}".strip() or remedy)
    error = UnreadableSource(f"{reason}\n  {remedy or _ASK_CURATOR}")
    error.detail = "\n".join(filter(None, (where, remedy, private and SEE_LOG)))
    return error


def fetch(session: Session, sql: str, subject: str) -> list[Row]:
    if isinstance(rows := session.attempt(sql), str):
        kind = re.match(r"[A-Za-z ]+ Error(?=:)", rows)
        where = f"DuckDB reports: {kind[0]}." if kind else ""
        raise fault(f"cannot read {subject}", where=where, private=rows)
    return rows
