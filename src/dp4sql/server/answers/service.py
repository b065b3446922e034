"""Describes and answers an analyst's queries, in a worker's thread."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from dp4sql.access.analysts import Analysts, Login
from dp4sql.config.loader import Config
from dp4sql.display.explanation import Explanation
from dp4sql.engines.memory import thread_session
from dp4sql.engines.snapshot import Source
from dp4sql.engines.sources import open_source
from dp4sql.errors import ConfigError, DataError, QueryError
from dp4sql.ledger.ledger import Analyst, Balance
from dp4sql.model.periods import Periods
from dp4sql.model.policy import Cost
from dp4sql.model.schema import Kind
from dp4sql.noise import draws
from dp4sql.plan.reports.explain import explain
from dp4sql.release.lists import noisy_columns
from dp4sql.release.path import Request
from dp4sql.release.result import Result
from dp4sql.release.stored import recall
from dp4sql.server.answers import notices, shapes
from dp4sql.server.answers.allowance import MeteredLedger
from dp4sql.server.answers.pacing import PacedLedger
from dp4sql.server.catalog import syntax
from dp4sql.server.catalog.caller import BudgetRow, Caller, HistoryRow
from dp4sql.server.catalog.catalog import Catalog
from dp4sql.server.catalog.relations import HISTORY_BYTES, HISTORY_ROWS
from dp4sql.server.refusals import Fatal, Refusal, State, refusal_for
from dp4sql.server.state.portals import Portal, Row, Shape
from dp4sql.server.state.settings import Settings
from dp4sql.server.state.views import View, Views, titled
from dp4sql.server.statements.commands import Command, CreateView, Query, Recall, Set, query_in
from dp4sql.server.wire import types
from dp4sql.server.wire.parameters import KINDS
from dp4sql.sql.bind import bind_sql, infer_parameters
from dp4sql.sql.inference import samples
from dp4sql.sql.parameters import LIST, Params
from dp4sql.sql.parse import parse
from dp4sql.sql.postgres.grammar import parse_postgres
from dp4sql.sql.syntax import Tree
from dp4sql.sql.times.roles import Role

_DIALECT = "dp4sql.dialect"
_FAULTS_OF_TEXT = (State.SYNTAX, State.NO_TABLE, State.NO_COLUMN, State.AMBIGUOUS_COLUMN)


class Connection(NamedTuple):
    """As it is when a step of a query begins."""

    settings: Settings
    views: Views
    pid: int


class Service:
    """What all connections share. Safe among threads."""

    def __init__(self, config: Config, *, is_paced: bool) -> None:
        self.config = config
        self.analysts = Analysts(config.analysts)
        kind = PacedLedger if is_paced else MeteredLedger
        self.ledger = kind(config.ledger, config.model.policies)
        self.catalog = Catalog(config.model)

    def open_source(self) -> Source:
        config = self.config
        tables = config.model.tables
        return open_source(config.database, tables, timeout=config.timeout, cache=config.cache)

    def warm_up(self, source: Source) -> None:
        """Loads what the first query would, which may take longer than a reply time."""
        ready_to_answer()
        with source.snapshot() as snapshot:
            for table in self.config.model.tables.values():
                with suppress(DataError):  # The queries that need it will say so.
                    snapshot.survey(table, ())

    def asker(self, login: Login, connection: Connection, source: Source) -> "Asker":
        """Looks the analyst up anew, so that the curator's changes hold from the next query on."""
        current = self.analysts.get(login.analyst.name)
        if current is None or current.verifier != login.verifier:
            message = "this login was removed, or its password was changed"
            raise Fatal(State.NOT_AUTHORISED, message, "Connect again.")
        return Asker(self, current.analyst, connection, source)

    def close(self) -> None:
        self.catalog.close()
        self.ledger.close()


def ready_to_answer() -> None:
    """Starts what a query needs only past its charge, where being slow would be an overrun."""
    thread_session()
    draws.laplace(0, 1.0)


class Asker:
    """One analyst, for one step of one query. Only `answer` can charge."""

    def __init__(
        self, service: Service, analyst: Analyst, connection: Connection, source: Source
    ) -> None:
        settings, self._views, pid = connection
        self._model, self._ledger = service.config.model, service.ledger
        self._catalog, self._analyst = service.catalog, analyst
        self._settings, self._source = settings, source
        self._language = settings.options.language
        self._caller = Caller(
            analyst.name,
            settings.values,
            self._budget,
            self._history,
            self._periods,
            pid,
            tuple(self._views.by_name.values()),
        )

    def check_syntax(self, commands: Sequence[Command]) -> None:
        """After a statement that may change the dialect, text that either can read passes."""
        readings = {self._language.is_postgres}
        for command in commands:
            if isinstance(command, Set) and (command.name or _DIALECT).lower() == _DIALECT:
                readings = {False, True}
            elif isinstance(query := query_in(command), Query):
                errors = [self._syntax_error(query, is_postgres) for is_postgres in readings]
                if errors[0] and all(errors):
                    raise errors[0]

    def _syntax_error(self, query: Query, is_postgres: bool) -> Refusal | None:
        try:
            with suppress(RecursionError):
                self._tree(query, is_postgres)
        except QueryError as error:
            refusal = refusal_for(error, query.offset, query.added)
            return refusal if refusal.state is State.SYNTAX else None
        return None

    def tables_in(self, query: Query) -> list[str]:
        """The names that could be of views."""
        try:
            return syntax.bare_tables(self._tree(query, self._language.is_postgres))
        except RecursionError:
            return []

    def with_view(self, command: CreateView, expanded: Query) -> Views:
        """A view is only bound. Whether it can be released depends on the query that reads it."""
        shape = self._bound_shape(expanded, (), ())
        columns = titled(shape.columns, command.titles)
        reads = tuple(name for name in self.tables_in(command.query) if name in self._views.by_name)
        view = View(command.name, command.query.sql, command.titles, columns, reads)
        return self._views.plus(view, command.replaces, self._model.tables)

    def parameter_types(self, query: Query, oids: Sequence[int]) -> list[int]:
        """Fills in the 0s that it can. A fault that may rest on a value is left for later."""
        kinds = _kinds(oids)
        try:
            if self._is_browsing(query):
                found = self._catalog.describe(query.sql, oids, self._caller).param_oids
                return [given or inferred for given, inferred in zip(oids, found, strict=False)]
            infer_parameters(query.sql, self._model.tables, kinds, self._language)
        except RecursionError:
            pass
        except QueryError as error:
            if not query.placeholders or refusal_for(error).state in _FAULTS_OF_TEXT:
                raise
        inferred = {int(n): types.OIDS[kind] for n, kind in kinds.items() if n.isdecimal()}
        lists = {n.removesuffix(LIST): kind for n, kind in kinds.items() if n.endswith(LIST)}
        inferred |= {int(n): types.ARRAYS[types.OIDS[k]] for n, k in lists.items() if n.isdecimal()}
        return [oid or inferred.get(number, 0) for number, oid in enumerate(oids, 1)]

    def describe(
        self, query: Query | Recall, oids: Sequence[int], values: Sequence[object] | None
    ) -> Shape:
        """Without `values`, samples of their types stand in."""
        intervals = self._settings.intervals
        if isinstance(query, Recall):
            return shapes.of_stored(self._recall(query, values), intervals)
        if query.explain:
            oid = types.JSON if query.explain == "json" else types.TEXT
            return Shape([types.Column("QUERY PLAN", oid)])
        # A plan for real values is kept, so the answer that follows need not make it again.
        needs_plan = (intervals or values is not None) and self._is_released(query)
        if values is None:
            single = [KINDS.get(types.ELEMENTS.get(oid, oid), Kind.TEXT) for oid in oids]
            found = zip(samples(query.sql, single), oids, strict=True)
            values = [[value] if oid in types.ELEMENTS else value for value, oid in found]
        if needs_plan:
            plan = self._request(query, values).plan(self._analyst)
            noisy = noisy_columns(plan.headings, plan.shown.noisy) if intervals else None
            return shapes.of_query(plan.headings, plan.outputs, noisy)
        return self._bound_shape(query, oids, values)

    def _bound_shape(self, query: Query, oids: Sequence[int], values: Sequence[object]) -> Shape:
        if self._is_browsing(query):
            described = self._catalog.describe(query.sql, oids, self._caller)
            return shapes.checked(Shape([types.Column(*c) for c in described.columns]))
        try:
            bound = bind_sql(query.sql, self._model.tables, _params(query, values), self._language)
        except RecursionError:
            raise QueryError("the query is nested too deeply", "Split it up.") from None
        return shapes.of_query(bound.headings, bound.outputs, None)

    def reads_private(self, query: Query | Recall, values: Sequence[object]) -> bool:
        if isinstance(query, Recall) or not self._is_released(query):
            return False
        return not self._request(query, values).plan(self._analyst).is_exact

    def answer(self, query: Query | Recall, portal: Portal) -> tuple[Sequence[Row], list[str]]:
        """Rows in the portal's shape, and notices."""
        shape, values = portal.shape, portal.values
        assert shape
        is_laid_out = isinstance(query, Recall) or self._is_released(query)
        if is_laid_out and shape.intervals != self._settings.intervals:
            raise shapes.outdated("dp4sql.intervals has changed")
        if isinstance(query, Recall):
            result = self._recall(query, values)
            return shapes.fitted(result, shape), notices.of_stored(result)
        if query.explain:
            return self._explain(query, values), []
        if self._is_browsing(query):
            return self._catalog.run(query.sql, values, self._caller, portal.oids)[1], []
        if self._settings.columns_only:
            return [], ["No rows are given, and nothing is charged: dp4sql.columns_only is on."]
        result = self._request(query, values).release(self._ledger, self._analyst)
        balances = {}
        with suppress(ConfigError):  # The answer is paid for and stored, so it goes out anyway.
            if any(result.cost.values()):
                days = {name: Periods.from_dict(own).days for name, own in result.periods.items()}
                balances = self._ledger.balances(self._analyst, days=days)
        return shapes.fitted(result, shape), notices.of_answer(result, balances)

    def _tree(self, query: Query, is_postgres: bool) -> Tree:
        if self._is_browsing(query):
            return syntax.read(query.sql)
        return parse_postgres(query.sql) if is_postgres else parse(query.sql)

    def _is_released(self, query: Query) -> bool:
        return not (query.explain or self._settings.columns_only or self._is_browsing(query))

    def _is_browsing(self, query: Query) -> bool:
        return not query.explain and self._catalog.handles(query.sql)

    def _request(self, query: Query, values: Sequence[object]) -> Request:
        if self._ledger.standing(self._analyst).is_suspended:
            raise Refusal(
                State.NOT_AUTHORISED,
                "you are suspended: too many of your queries were charged and not answered in time",
                "Ask the curator to lift it. Stored answers can still be fetched.",
            )
        params = _params(query, values)
        return Request(self._model, self._source, query.sql, params, self._settings.options)

    def _explain(self, query: Query, values: Sequence[object]) -> list[Row]:
        explanation = Explanation(explain(self._request(query, values).plan(self._analyst)))
        if query.explain == "json":
            return [[json.dumps(explanation.to_dict())]]
        return [[line] for line in str(explanation).split("\n")]

    def _recall(self, query: Recall, values: Sequence[object] | None) -> Result:
        id: object = query.number
        if query.is_placeholder:
            if values is None or len(values) < query.number:
                raise Refusal(
                    State.NO_PARAMETER,
                    "the columns of a stored answer are unknown until its id is",
                    "Write the id into the statement.",
                )
            id = values[query.number - 1]
        if type(id) is not int or not self._ledger.entry(id, self._analyst):
            hint = "dp4sql.history lists their ids."
            raise Refusal(State.NO_OBJECT, "none of your queries has this id", hint)
        return recall(self._ledger, id, self._analyst)

    def _budget(self) -> Iterator[BudgetRow]:
        return map(_budget_row, self._ledger.balances(self._analyst).values())

    def _periods(self) -> Iterator[BudgetRow]:
        for statement in self._ledger.statements(self._analyst).values():
            for stretch, balance in statement.periods:
                first, last = stretch.ends
                yield _budget_row(balance)._replace(first_day=first, last_day=last)

    def _history(self) -> Iterator[HistoryRow]:
        for entry in self._ledger.history(HISTORY_ROWS, self._analyst, most_text=HISTORY_BYTES):
            asked = entry.id, entry.time, entry.sql, entry.params, entry.answered
            charged: list[tuple[str | None, Cost]] = [i for i in entry.cost.items() if any(i[1])]
            for policy, cost in charged or [(None, Cost(Fraction(0)))]:
                periods = entry.periods.get(policy or "")
                yield HistoryRow(*asked, policy, *cost, str(periods) if periods else None)


def _budget_row(own: Balance) -> BudgetRow:
    amounts = own.total, own.spent, own.remaining, (own.shared or own).remaining
    every = own.policy.period.every if own.policy.period else None
    deltas = own.delta_spent, own.delta_remaining
    return BudgetRow(own.policy.name, own.unit, *amounts, *deltas, own.queries_left, every)


def _kinds(oids: Sequence[int]) -> dict[str, Kind | Role]:
    return {str(number): KINDS[oid] for number, oid in enumerate(oids, 1) if oid in KINDS}


def _params(query: Query, values: Sequence[object]) -> Params:
    """A client may send values that the query does not use."""
    used = {str(n): value for n, value in enumerate(values, 1) if n in query.placeholders}
    return list(values) if len(used) == len(values) else used
