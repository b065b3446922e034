"""The plan that a query gets on each synthetic database."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.nodes import Node, Row
from dp4sql.audit.distance import Ruler, rows_apart
from dp4sql.audit.interpreter import Interpreter, Tables
from dp4sql.errors import QueryError
from dp4sql.plan.steps import Plan, Run

Planner: TypeAlias = Callable[[Run], Plan]
"""Plans one query, given a way to run views of public data."""


class _Planned(NamedTuple):
    """A plan holds only for databases that give these answers to what the planner measured."""

    ruler: Ruler | None
    """None if the query was refused."""
    measured: dict[Node, list[Row]]


class Plans:
    def __init__(self, planner: Planner, interpreter: Interpreter, most_plans: int) -> None:
        self._planner, self._interpreter, self._most_plans = planner, interpreter, most_plans
        self._known: list[_Planned] = []

    def first(self, tables: Callable[[], Tables]) -> Ruler:
        """Raises the planner's refusal. `tables` is called only if something must be measured."""
        measured: dict[Node, list[Row]] = {}
        ruler = self._plan(tables, measured)
        self._known.append(_Planned(ruler, measured))
        return ruler

    def on(self, tables: Tables) -> Ruler | None:
        """None on a refusal, and once there are so many plans that the search must keep to them."""
        for planned in self._known:
            if self._fits(planned, tables):
                return planned.ruler
        if len(self._known) >= self._most_plans:
            return None
        measured: dict[Node, list[Row]] = {}
        ruler = None
        with suppress(QueryError):
            ruler = self._plan(lambda: tables, measured)
        self._known.append(_Planned(ruler, measured))
        return ruler

    def _fits(self, planned: _Planned, tables: Tables) -> bool:
        return not any(
            rows_apart(rows, self._interpreter.run(view, tables))
            for view, rows in planned.measured.items()
        )

    def _plan(self, tables: Callable[[], Tables], measured: dict[Node, list[Row]]) -> Ruler:
        def run_public(view: Node) -> list[Row]:
            measured[view] = self._interpreter.run(view, tables())
            return measured[view]

        plan = self._planner(run_public)
        return Ruler(plan, list(measured))
