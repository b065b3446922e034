"""The one way from a query to an answer: plan, verify, charge, execute, add noise, store."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cached_property

from dp4sql.algebra.nodes import Node, Released, Row, Scan, walk
from dp4sql.algebra.rewrite import fill
from dp4sql.display.progress import phases
from dp4sql.engines.snapshot import Snapshot, Source
from dp4sql.engines.verify import verify
from dp4sql.errors import DataError, EngineError
from dp4sql.ledger.ledger import Ledger
from dp4sql.model.policy import Model
from dp4sql.noise.laplace import add_noise
from dp4sql.plan.budget_split import Epsilon
from dp4sql.plan.planner import plan_query
from dp4sql.plan.requirements import requirements
from dp4sql.plan.steps import Plan, Release
from dp4sql.release.execute import execute, list_bins
from dp4sql.release.result import Result, as_floats, dump
from dp4sql.sql.parameters import Params

_CHANGED = "the data changed while the query ran"


class Request:
    """One query, which sees one version of the data from its planning to its answer."""

    def __init__(
        self, model: Model, source: Source, sql: str, epsilon: Epsilon, params: Params
    ) -> None:
        self._model, self._source, self._params = model, source, params
        self._sql, self._epsilon = sql, epsilon
        self._held = ExitStack()

    def plan(self) -> Plan:
        with self._held:
            return self._plan()

    def release(self, ledger: Ledger) -> Result:
        with phases() as begin, self._held:
            return self._release(self._plan(), ledger, begin)

    def _plan(self) -> Plan:
        return plan_query(
            self._model,
            self._sql,
            epsilon=self._epsilon,
            params=self._params,
            run_public=self._run_public,
        )

    def _release(self, plan: Plan, ledger: Ledger, begin: Callable[[str], None]) -> Result:
        ledger.require(plan.cost)
        begin("Reading and verifying the data")
        for scan in walk(plan.derivation.node):
            if isinstance(scan, Scan):
                # Counting rows relies on no declaration, but the table must still be there.
                self._snapshot.survey(scan.table, ())
        verify(self._snapshot, self._model.tables, plan.requirements)
        begin("Listing the groups")
        no_rows: dict[Released, list[Row]] = {step.table: [] for step in plan.steps}
        for step in plan.steps:
            for view in step.views if isinstance(step, Release) else [step.view]:
                self._snapshot.prepare(fill(view, no_rows))
        bins = list_bins(plan, self._snapshot.run)
        if not self._snapshot.is_current():
            raise DataError(f"{_CHANGED}\n  Nothing was charged. Send it again.")

        entry = ledger.charge(plan.sql, _recorded(self._params), plan.cost)

        begin("Running the query")
        rows, intervals, noisy = execute(plan, self._snapshot.run, add_noise, bins)
        if not self._snapshot.is_current():
            raise EngineError(f"{_CHANGED}\n  It was charged, but has no answer. Send it again.")
        types = [str(column.type.kind) for column in plan.outputs]
        result = Result(
            list(plan.names), types, rows, intervals, noisy, as_floats(plan.cost), entry
        )
        ledger.store_answer(entry, dump(result))
        return result

    @cached_property
    def _snapshot(self) -> Snapshot:
        return self._held.enter_context(self._source.snapshot())

    def _run_public(self, view: Node) -> list[Row]:
        verify(self._snapshot, self._model.tables, requirements(self._model, [view]))
        return self._snapshot.run(view)


def _recorded(params: Params) -> str | None:
    if not params:
        return None
    return json.dumps(dict(params) if isinstance(params, Mapping) else list(params), default=str)
