"""Keeps a column that cannot be copied from failing the queries that do without it."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import TypeVar

from dp4sql.engines.snapshot import UnreadableSource

_T = TypeVar("_T")


def sparing(
    names: Collection[str], copy: Callable[[Collection[str]], _T]
) -> tuple[_T, dict[str, UnreadableSource]]:
    """One copy of as many of these columns as do not fail, and why the others do."""
    with suppress(UnreadableSource):
        return copy(names), {}
    copy(())  # If the rows themselves fail, no column is to blame.
    faults = {}
    for name in names:
        try:
            copy([name])
        except UnreadableSource as error:
            faults[name] = error
    return copy([name for name in names if name not in faults]), faults
