"""The one way from a query to an answer: plan, verify, charge, execute, add noise, store."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property, partial

from dp4sql.algebra.lineage import names_read
from dp4sql.algebra.nodes import Released, Row
from dp4sql.algebra.rewrite import fill
from dp4sql.display.progress import phases
from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.engines.snapshot import Outdated, Source
from dp4sql.errors import EngineError
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.ledger.reports import periods_report
from dp4sql.mechanisms.draw import SAMPLERS
from dp4sql.model.policy import Model
from dp4sql.model.today import as_of, today
from dp4sql.plan.budget.prices import priced
from dp4sql.plan.options import Options
from dp4sql.plan.planner import plan_query
from dp4sql.plan.reports.notes import notes, thresholds
from dp4sql.plan.steps import Plan
from dp4sql.release import lists, plans, stored
from dp4sql.release.bounded import check_groups
from dp4sql.release.execute import execute, without_trial
from dp4sql.release.plans import Prepared
from dp4sql.release.purse import LedgerPurse
from dp4sql.release.reading import Reading, on_one_version
from dp4sql.release.result import Result
from dp4sql.sql.parameters import Params


class Request:
    """One query, which sees one version of the data from its planning to its answer."""

    def __init__(
        self, model: Model, source: Source, sql: str, params: Params, options: Options
    ) -> None:
        self._day = today()
        self._model, self._source, self._params = as_of(model, self._day), source, params
        self._sql, self._options = sql, options

    def plan(self, analyst: Analyst | None = None) -> Plan:
        return on_one_version(self._model, self._source, partial(self._prepare, analyst)).plan

    def release(self, ledger: Ledger, analyst: Analyst | None = None) -> Result:
        for fingerprint in (self._fingerprint, self._of_today) if self._options.reuse else ():
            if earlier := stored.reuse(ledger, fingerprint, analyst):
                return earlier
        with phases() as begin:
            work = partial(self._release, ledger, analyst, begin)
            return on_one_version(self._model, self._source, work)

    def _prepare(self, analyst: Analyst | None, reading: Reading) -> Prepared:
        # By analyst, or the time taken would tell what another has asked.
        key = (repr(self._sql), self._fingerprint, analyst and analyst.name)
        if found := plans.find(self._model, key):
            return found
        plan = plan_query(
            self._model,
            self._sql,
            options=self._options,
            params=self._params,
            run_public=reading.run_for_planner,
        )
        found = Prepared(without_trial(plan, reading.run_public))
        if not (reading.has_informed_plan or plan.reads_clock):
            plans.keep(self._model, key, found)
        return found

    def _release(
        self,
        ledger: Ledger,
        analyst: Analyst | None,
        begin: Callable[[str], None],
        reading: Reading,
    ) -> Result:
        prepared = self._prepare(analyst, reading)
        plan = prepared.plan
        ledger.require(plan.spending.cost, analyst, days=plan.days)
        begin("Reading and verifying the data")
        for table in dict.fromkeys(name for view in plan.views for name, _ in names_read(view)):
            # Counting rows relies on no declaration, but the table must still be there.
            reading.snapshot.survey(self._model.tables[table], ())
        reading.verify(plan.requirements)
        begin("Listing the groups")
        no_rows: dict[Released, list[Row]] = {step.table: [] for step in plan.steps}
        for view in plan.views:
            reading.snapshot.prepare(fill(view, no_rows))
        bins = prepared.bins(reading)
        if analyst:
            check_groups(bins, is_charged=False)
        reading.require_current()

        stop_if_cancelled()
        # An exact answer is free anyway, and should be fresh.
        is_dated = plan.reads_clock and not self._model.defaults.reuses_past_days
        fingerprint = self._of_today if is_dated else self._fingerprint
        entry = ledger.charge(
            plan.sql,
            _recorded(self._params),
            plan.spending.cost,
            analyst,
            None if plan.is_exact else fingerprint,
            days=plan.days,
        )

        begin("Running the query")
        purse, bounded = LedgerPurse(ledger, entry, analyst, plan, reading), analyst is not None
        try:
            answer = execute(plan, reading.run, SAMPLERS, bins, bounded=bounded, purse=purse)
            reading.require_current()
        except Outdated:
            raise EngineError(
                "the data changed while the query ran\n"
                "  It was charged, but has no answer. Send it again."
            ) from None
        plan = answer.plan
        result = Result(
            [heading.name for heading in plan.headings],
            lists.type_names(plan.headings, plan.outputs),
            lists.gathered(plan.headings, answer.rows),
            lists.gathered(plan.headings, answer.intervals),
            lists.noisy_columns(plan.headings, plan.shown.noisy),
            id=entry,
            confidence=float(plan.confidence),
            notes=[*notes(plan, answer.drawn), *answer.notes],
            thresholds=thresholds(answer.drawn),
            remainders=answer.remainders,
            periods=periods_report(plan.periods),
            **priced(plan.spending.cost, plan.spending.units),
        )
        ledger.store_answer(entry, stored.dump(result))
        return result

    @cached_property
    def _fingerprint(self) -> str:
        return stored.fingerprint(self._sql, self._params, self._options)

    @cached_property
    def _of_today(self) -> str:
        """For a query that reads the clock, whose answer is reused only on its own day."""
        return f"{self._fingerprint}@{stored.day_of(self._options.language)}"


def _recorded(params: Params) -> str | None:
    if not params:
        return None
    return json.dumps(dict(params) if isinstance(params, Mapping) else list(params), default=str)
