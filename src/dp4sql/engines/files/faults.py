"""Errors in two versions: one for analysts, and one for the curator that may quote data."""

from dp4sql.algebra.nodes import Row
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.snapshot import CURATOR_LOG, UnreadableSource

_ASK_CURATOR = "The curator can see why with `dp4sql check`."


def fault(reason: str, remedy: str = "", private: str = "") -> UnreadableSource:
    """Values and row numbers belong in `private` alone. Raise it outside any `except`."""
    CURATOR_LOG.info("%s: %s", reason, private or remedy)
    error = UnreadableSource(f"{reason}\n  {remedy or _ASK_CURATOR}")
    error.detail = f"{private}\n{remedy}".strip()
    return error


def fetch(session: Session, sql: str, subject: str) -> list[Row]:
    if isinstance(rows := session.attempt(sql), str):
        raise fault(f"cannot read {subject}", private=rows)
    return rows
