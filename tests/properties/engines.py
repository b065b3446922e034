"""What the properties of real engines share: cases, stored data, and probes into a view."""

import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from random import Random
from unittest import mock

import duckdb

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import TRUE, Aggregate, Call, Column, Expr
from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.emit.views import ViewWriter
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.engines.sources import open_source
from dp4sql.errors import EngineError, QueryError
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute
from dp4sql.sql.bind import bind_sql
from tests.generate import extremes
from tests.generate.databases import random_database
from tests.properties import runner
from tests.properties.equivalence import EXACTING
from tests.properties.runner import Case, PropertyError
from tests.release.samplers import NOISELESS

ENGINES = ("duckdb", "postgres", "spark")
_EXTREME_QUERIES = 24
_ORDINARY_EVERY = 4
_CASE_BLIND = {
    "duckdb": "VARCHAR COLLATE NOCASE",
    "postgres": "text COLLATE blind",
    "spark": "TEXT",
}
_BLIND_COLLATION = (
    "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false);"
)


def cases(seed: int, schema: int) -> Iterator[Case]:
    """Mostly extreme queries, and now and then a random schema with its ordinary ones."""
    if schema % _ORDINARY_EVERY == _ORDINARY_EVERY - 1:
        yield from runner.cases(seed, schema)
        return
    for number in range(_EXTREME_QUERIES):
        name = f"{seed}:{schema}:{number}"
        yield Case(name, "", extremes.MODEL, extremes.extreme_query(Random(name)))


class Engine:
    """A backend that holds the data of one schema's cases at a time."""

    def __init__(self, backend) -> None:
        self.name = type(backend).__module__.rpartition(".")[2]
        self._backend, self._held, self._schema = backend, ExitStack(), ""

    def close(self) -> None:
        self._held.close()

    def run(self, view: Node) -> list[Row]:
        with mock.patch.object(CURATOR_LOG, "info") as log:
            try:
                return self._snapshot.run(view)
            except EngineError:
                raise PropertyError(f"raises: {str(log.call_args)[:600]}") from None

    def written(self, case: Case) -> list[Node]:
        """Runs the query as if it were public, and then its plan. Gives each node that was written,
        those of an engine's own rewrites too.
        """
        self._load(case)
        model, query, found = case.model, case.query, []
        select = ViewWriter.select

        def recording(writer: ViewWriter, node: Node) -> str:
            found.append(node)
            return select(writer, node)

        def run(view: Node) -> list[Row]:
            with mock.patch.object(ViewWriter, "select", recording):
                return self.run(view)

        run(bind_sql(query.sql, model.tables, query.params, case.language).view)
        with suppress(QueryError):
            options = replace(EXACTING, language=case.language)
            plan = plan_query(
                model, query.sql, options=options, params=query.params, run_public=run
            )
            execute(plan, run, NOISELESS)
        return list(dict.fromkeys(node for view in found for node in nodes.walk(view)))

    def _load(self, case: Case) -> None:
        schema = case.name.rpartition(":")[0]
        if schema == self._schema:
            return
        self.close()
        random, tables = Random(schema), case.model.tables
        if case.model is extremes.MODEL:
            stored = self._backend.store(tables, extremes.random_rows(random))
            self._narrow(stored["database"])
        else:
            stored = self._backend.store(tables, random_database(random, case.model, strays=True))
        source = open_source(stored["database"], tables, **stored.get("connect", {}))
        self._held.enter_context(closing(source))
        self._snapshot, self._schema = self._held.enter_context(source.snapshot()), schema
        if random.random() < 0.5:
            # A column in which a survey found nothing wrong is read bare.
            for table in tables.values():
                self._snapshot.survey(table, table.columns)

    def _narrow(self, database: str) -> None:
        script = "".join(
            f"ALTER TABLE x ALTER {name} TYPE {of.replace('case-blind', _CASE_BLIND[self.name])};"
            for name, of in extremes.STORED_AS.items()
        )
        if self.name == "postgres":
            self._backend.execute(database, _BLIND_COLLATION + script)
            return
        if self.name == "spark":
            file, database = f"'{database}/x.parquet'", ":memory:"
            script = f"CREATE TABLE x AS FROM {file}; {script} COPY x TO {file}"
        with duckdb.connect(database) as connection:
            connection.execute(script)


def parts(node: Node) -> list[Expr]:
    """All that a node computes from the rows of its inputs, down to the leaves."""
    return parts_of(expr for expr in node.expressions if not isinstance(expr, Column))


def parts_of(exprs: Iterable[Expr | Aggregate]) -> list[Expr]:
    def within(expr: Expr | Aggregate | None) -> Iterator[Expr]:
        if isinstance(expr, Aggregate):
            yield from within(expr.arg)
        elif expr is not None:
            for arg in expr.args if isinstance(expr, Call) else ():
                yield from within(arg)
            yield expr

    return list(dict.fromkeys(part for expr in exprs for part in within(expr)))


def standing_alone(node: Node) -> Node:
    """A correlated node gets empty inputs of the same types, so that it can be run by itself."""
    if not node.free:
        return node
    node = node.with_inputs(*(nodes.Values(i.columns, ()) if i.free else i for i in node.inputs))
    first, *others = node.inputs
    outer = nodes.Values(tuple(sorted(node.free, key=lambda column: column.name)), ())
    return node.with_inputs(nodes.Join(first, outer, TRUE), *others)


def rows_read(node: Node) -> Node:
    """The rows on which a node's expressions may be computed: every pair, if it has two inputs."""
    first, *others = standing_alone(node).inputs
    if others and others[0].free:
        return nodes.Join(first, nodes.Values(others[0].columns, ()), TRUE)
    return nodes.Join(first, others[0], TRUE) if others else first


def main(check: Callable[[Engine, Case], Counter[str]], description: str) -> None:
    parser = runner.arguments(description)
    parser.add_argument("--engine", choices=ENGINES, default="duckdb")
    options = parser.parse_args()
    if options.jobs != 1:
        parser.error("for more jobs, start several runs with different seeds")
    with (
        tempfile.TemporaryDirectory() as folder,
        import_module(f"tests.backends.{options.engine}").start(Path(folder)) as backend,
        closing(Engine(backend)) as engine,
    ):
        status = runner.main(partial(check, engine), options, cases)
    sys.exit(status)
