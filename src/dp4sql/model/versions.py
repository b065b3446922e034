"""What each `version` of the policy file means. Nothing else looks at the number."""

from fractions import Fraction
from typing import NamedTuple


class Defaults(NamedTuple):
    clip: bool | None
    """Of a policy that does not say. None leaves it to the planner."""
    min_epsilon: Fraction
    """As a share of the policy's `epsilon`."""
    adapts: bool
    """Whether the mechanisms are those that adapt to the data, or those of the first release."""
    lists_named_values: bool
    """Whether a value that the query names is a bin even if the column's `values` lack it."""
    clamps_times: bool
    """Whether a time is moved into its `range`, and is unreadable outside the years 1 to 9999."""
    cuts_dirty_rows: bool
    """Whether orphans, and rows past a frequency, are cut where they can be, or always refused."""
    lists_members: bool
    """Whether SELECT DISTINCT of a private column is answered from its `values`."""
    reuses_past_days: bool
    """Whether `reuse` gives an earlier day's answer to a query that reads the clock."""
    wire_dialect: str
    """The dialect in which a connection to the server starts."""


DEFAULTS = {
    1: Defaults(
        clip=False,
        min_epsilon=Fraction(0),
        adapts=False,
        lists_named_values=False,
        clamps_times=True,
        cuts_dirty_rows=False,
        lists_members=False,
        reuses_past_days=True,
        wire_dialect="duckdb",
    ),
    2: Defaults(
        clip=None,
        min_epsilon=Fraction(1, 100),
        adapts=True,
        lists_named_values=True,
        clamps_times=False,
        cuts_dirty_rows=True,
        lists_members=True,
        reuses_past_days=False,
        wire_dialect="postgres",
    ),
}
UNSTATED, LATEST = min(DEFAULTS), max(DEFAULTS)
