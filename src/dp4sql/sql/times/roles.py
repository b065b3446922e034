"""The two types that the algebra lacks, and holds as a timestamp in UTC and a number of seconds."""

from collections.abc import Iterable
from enum import StrEnum

from dp4sql.errors import QueryError
from dp4sql.sql.language import Language
from dp4sql.sql.times.zones import session_zone


class Role(StrEnum):
    INSTANT = "timestamptz"
    INTERVAL = "interval"


def shared_role(roles: Iterable[Role | None], language: Language) -> Role | None:
    """Of values that are put together as they are. In UTC, a timestamp is its own instant."""
    found = set(roles)
    if len(found) < 2:
        return next(iter(found), None)
    if Role.INTERVAL in found:
        raise QueryError("cannot mix an interval with another type here", "Make both intervals.")
    if session_zone(language) != 0:
        raise QueryError(
            "cannot mix timestamptz with another type here, unless the time zone is UTC",
            "CAST one of them to the other's type.",
        )
    return Role.INSTANT
