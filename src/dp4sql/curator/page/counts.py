"""What a plain count of a table would get, from the declarations alone."""

from typing import NamedTuple, NoReturn

from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.plan.planner import plan_query
from dp4sql.plan.reports.explain import explain


class Count(NamedTuple):
    noise: str
    detail: str


_CLIPPED = Count("clipped", "A bound is chosen privately for each query, and sets the noise.")


class _NeedsDataError(Exception):
    pass


def plain_count(model: Model, reviewed: Model, table: str) -> Count:
    """Every figure comes from `reviewed`. `model` only tells why there is none."""
    found = _count(reviewed, table)
    if found in (None, _CLIPPED) and _count(model, table) != found:
        return Count("not shown", "It rests on bounds that await review.")
    return found or Count("refused", "No policy protects its size, or a bound is not declared.")


def _count(model: Model, table: str) -> Count | None:
    sql = 'SELECT COUNT(*) FROM "{}"'.format(table.replace('"', '""'))
    try:
        plan = explain(plan_query(model, sql, run_public=_no_data))
    except _NeedsDataError:
        return Count("noisy", "How noisy depends on public data: `dp4sql explain` tells.")
    except QueryError:
        return None
    if plan["exact"]:
        return Count("exact", "The number of rows is public, and costs nothing.")
    (measurement,) = plan["measurements"]
    if measurement["clipped_per"]:
        return _CLIPPED
    causes = (
        f"One {model.policies[policy].entity} can move it by {most:,} (policy {policy})."
        for policy, most in measurement["sensitivity"].items()
        if most
    )
    return Count(f"± {measurement['margin']:,}", " ".join(causes))


def _no_data(_: object) -> NoReturn:
    raise _NeedsDataError
