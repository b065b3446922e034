"""Without the noise, the answer is DuckDB's own answer to the analyst's text.

python -m tests.properties.equivalence --queries 10000 --jobs 2
"""

import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import combinations, islice
from random import Random

import duckdb

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Node, Row
from dp4sql.audit.distance import Ruler
from dp4sql.audit.interpreter import Interpreter
from dp4sql.audit.legality import in_domain, is_legal
from dp4sql.engines.memory import MemoryEngine
from dp4sql.mechanisms.clipping import Weighting
from dp4sql.mechanisms.totals import Total
from dp4sql.model.schema import Attribute, Kind, Schema
from dp4sql.plan.options import Options
from dp4sql.plan.planner import plan_query
from dp4sql.plan.steps import Plan, Release
from dp4sql.release.execute import execute
from tests.generate.databases import random_database, without_cut_rows
from tests.generate.expressions import literal
from tests.generate.queries import Query
from tests.properties import runner
from tests.properties.departures import Departures, interpret
from tests.properties.runner import Case, PropertyError, shown, shown_rows
from tests.release.samplers import NOISELESS

Tables = Mapping[str, list[Row]]

SAME = "answers the same as DuckDB's"
VARIANCE = "plans with a private variance"
MECHANISMS = {
    "plans with clipping": lambda plan: any(m.clipping for m in plan.measurements),
    "plans with selected groups": lambda plan: any(step.selection for step in plan.releases),
    "plans with a private quantile": lambda plan: any(step.ends for step in plan.releases),
    "plans with a centre": lambda plan: any(
        m.clipping and m.clipping.levels.around for m in plan.measurements
    ),
    "plans with shared values": lambda plan: any(
        isinstance(m.clipping, Weighting) for m in plan.measurements
    ),
    "plans with totals by conditions": lambda plan: any(
        isinstance(m, Total) and m.cells for m in plan.measurements
    ),
    VARIANCE: lambda plan: any("²" in m.name for m in plan.measurements),
}
EXACTING = Options(epsilon=Fraction(10**40))
"""A cutoff is then just over the weight of the units that can change, and ranks are exact."""
_MOST_READINGS = 64
_TOLERANCE = 1e-8
_SQL_TYPES = {Kind.INTEGER: "BIGINT", Kind.FLOAT: "DOUBLE", Kind.TEXT: "VARCHAR"}


def check(case: Case) -> Counter[str]:
    random, seen = Random(case.name), Counter()
    for strays in (False, True):
        tables = random_database(random, case.model, strays)
        engine = MemoryEngine(tables)
        plan = plan_query(
            case.model,
            case.query.sql,
            options=EXACTING,
            params=case.query.params,
            run_public=engine.run,
        )
        presumed = [n for step in plan.releases for names in step.presumed.values() for n in names]
        if is_legal(case.model, tables, [tuple(name.split(".")) for name in presumed]):
            try:
                seen[_compare(case, plan, tables, engine)] += 1
                seen.update(mechanisms(plan))
            except PropertyError as error:
                raise PropertyError(f"{error}\n{shown('data', tables)}") from None
    return seen


def mechanisms(plan: Plan) -> list[str]:
    return [name for name, is_used in MECHANISMS.items() if is_used(plan)]


def _compare(case: Case, plan: Plan, tables: Tables, engine: MemoryEngine) -> str:
    """Says how the answer relates to DuckDB's, if that is in one of the ways that are allowed."""
    query, schema = case.query, case.model.tables
    # A float is summed on a grid, which can move it by half a step for each row.
    grid = max(
        (m.step for m in plan.measurements if m.total.type.scale == 0 and m.step != 1), default=0
    )
    slack = _TOLERANCE + 1000 * float(grid)
    if VARIANCE in mechanisms(plan):
        # Near 0, a standard deviation is off by the root of what its variance is.
        slack = max(slack, math.sqrt(100 * grid))

    def run_both(view: Node) -> list[Row]:
        rows, interpreted = engine.run(view), Interpreter().run(view, tables)
        _require_same("a view on the engine", rows, "interpreted", interpreted, False, slack)
        return rows

    answer = execute(plan, run_both, NOISELESS).rows
    tables = without_cut_rows(case.model, tables)
    interpreted = interpret(plan, tables, Departures())
    _require_same("the answer", answer, "interpreted", interpreted, True, slack)

    clamped = _load(schema, _with_members(plan, tables))
    expected = _duckdb().execute(query.reference(), query.params).fetchall()
    if same_rows(answer, expected, query.is_ordered, slack):
        return SAME
    has_strays = not all(
        in_domain(column, value)
        for name, rows in clamped.items()
        for row in rows
        for column, value in zip(schema[name].columns.values(), row, strict=True)
    )
    as_in_sql = interpret(plan, tables, Departures(False, not has_strays, False, False))
    for zero_sums in islice(_private_sums(query, plan), _MOST_READINGS):
        expected = _duckdb().execute(query.reference(zero_sums), query.params).fetchall()
        if same_rows(as_in_sql, expected, query.is_ordered, slack):
            return f"answers that differ by {'empty sums' if zero_sums else 'their bins or ranks'}"
    raise PropertyError(
        f"wrong answer: {shown_rows(answer[:30])}\nwith SQL's own groups: {shown_rows(as_in_sql)}\n"
        f"DuckDB: {shown_rows(expected)}"
    )


def _with_members(plan: Plan, tables: Tables) -> Tables:
    """A list of members is the answer on a table in which each of them occurs."""
    if not plan.listed:
        return tables
    columns = plan.model.tables[plan.listed.table].columns
    listed = columns[plan.listed.column]
    members = [*listed.values, *[None] * listed.nullable]
    rows = [tuple(v if name == listed.name else None for name in columns) for v in members]
    return {**tables, plan.listed.table: rows}


def _private_sums(query: Query, plan: Plan) -> Iterator[tuple[str, ...]]:
    """Each set of SUMs that the plan may have released with noise, and so made 0 for NULL."""
    releases = [step for step in plan.steps if isinstance(step, Release)]
    is_staged = any(isinstance(n, nodes.Released) for v in Ruler(plan).views for n in nodes.walk(v))
    reads_release = any(isinstance(n, nodes.Group | nodes.Binary) for n in nodes.walk(plan.answer))
    inner_too = is_staged or reads_release or "no aggregate" in query.tags
    sums = [name for name in query.sums if releases and (inner_too or name.startswith("final"))]
    for size in range(len(sums) + 1):
        yield from combinations(sums, size)


def same_rows(ours: Sequence[Row], theirs: Sequence[Row], in_order: bool, slack: float) -> bool:
    def close(a: object, b: object) -> bool:
        if isinstance(a, float) or isinstance(b, float):
            numbers = all(isinstance(value, int | float | Decimal) for value in (a, b))
            return numbers and math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=slack)
        return a == b and isinstance(a, bool) == isinstance(b, bool)

    if not in_order:
        ours, theirs = sorted(ours, key=sort_key), sorted(theirs, key=sort_key)
    return len(ours) == len(theirs) and all(
        len(a) == len(b) and all(map(close, a, b)) for a, b in zip(ours, theirs, strict=True)
    )


def sort_key(row: Row) -> list[tuple[bool, object]]:
    return [(v is None, float(f"{v:.7g}") if isinstance(v, float | Decimal) else v) for v in row]


def _require_same(
    what: str, rows: list[Row], other: str, others: list[Row], in_order: bool, slack: float
) -> None:
    if not same_rows(rows, others, in_order, slack):
        raise PropertyError(f"{what}: {shown_rows(rows[:30])}\n{other}: {shown_rows(others[:30])}")


@cache
def _duckdb() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"threads": 1})
    connection.execute("SET error_on_division_by_zero = false")
    return connection


def _load(schema: Schema, tables: Tables) -> Tables:
    """Gives DuckDB the data with its values clamped, and returns that."""
    for name, table in schema.items():
        columns = ", ".join(f"{c.name} {_sql_type(c)}" for c in table.columns.values())
        script = [f"CREATE OR REPLACE TABLE {name} ({columns})"]
        if tables[name]:
            cells = ([("NULL" if v is None else literal(v)) for v in row] for row in tables[name])
            script.append(
                f"INSERT INTO {name} VALUES " + ", ".join(f"({', '.join(c)})" for c in cells)
            )
        for column in table.columns:
            if ends := table.clamp(column):
                low, high = map(literal, ends)
                clamped = f"LEAST(GREATEST({column}, {low}), {high})"
                script.append(f"UPDATE {name} SET {column} = {clamped} WHERE {column} IS NOT NULL")
        _duckdb().execute(";".join(script))
    return {name: _duckdb().execute(f"FROM {name}").fetchall() for name in schema}


def _sql_type(column: Attribute) -> str:
    if column.kind is Kind.DECIMAL:
        return f"DECIMAL(24, {column.scale})"
    return _SQL_TYPES.get(column.kind, column.kind)


if __name__ == "__main__":
    sys.exit(runner.main(check, runner.arguments(__doc__).parse_args()))
