"""Turns the algebra's values back into the instants and intervals that the query asked for."""

from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from typing import Any

from dp4sql.algebra.zones import shifts
from dp4sql.sql.lists import Heading
from dp4sql.sql.times.roles import Role
from dp4sql.sql.times.zones import Zone

_MOST_SECONDS = 10**8 * 86_400
"""Noise can pass it. Python and PostgreSQL hold only a little more."""


def in_role(cell: Any, heading: Heading) -> Any:
    """A value, or both ends of its confidence interval."""
    if cell is None or heading.role is None:
        return cell
    if isinstance(cell, tuple):
        return tuple(in_role(end, heading) for end in cell)
    if heading.role is Role.INSTANT:
        return _in_zone(cell, heading.zone)
    return timedelta(
        microseconds=round(Fraction(max(-_MOST_SECONDS, min(cell, _MOST_SECONDS))) * 10**6)
    )


def _in_zone(instant: datetime, zone: Zone) -> datetime:
    try:
        if isinstance(zone, int):
            local = instant + timedelta(seconds=zone)
        else:
            local = shifts("to_local", zone).shifted(instant)
    except OverflowError:
        return instant.replace(tzinfo=UTC)
    return local.replace(tzinfo=timezone(local - instant))
