"""The error of each TPC-H query with no settings: `python -m benchmarks.accuracy`."""

import statistics
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import dp4sql
from benchmarks import tpch
from benchmarks.answers import reference
from benchmarks.page import markdown, percent, with_section
from benchmarks.tables import PAGE

RELEASES = 31
POLICY = "customer_unbounded"


def errors(result: dp4sql.Result, expected: Sequence[Sequence[Any]]) -> Iterator[float]:
    """Of each noisy cell of the true answer. A row that is missing counts as 100% off."""

    def key(row: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(cell for cell, is_noisy in zip(row, result.noisy, strict=True) if not is_noisy)

    found = {key(row): row for row in result.rows}
    places = [place for place, is_noisy in enumerate(result.noisy) if is_noisy]
    for true in expected:
        row = found.get(key(true))
        if not places:
            yield float(row is None)
        for place in places:
            cell = row and row[place]
            yield 1.0 if cell is None else abs(float(cell) / float(true[place]) - 1)


def median_error(db: dp4sql.Database, sql: str, expected: Sequence[Sequence[Any]]) -> str:
    try:
        if db.explain(sql).to_dict()["exact"]:
            return "exact"
    except dp4sql.QueryError:
        return "refused"
    results = [db.query(sql, epsilon=1) for _ in range(RELEASES)]
    found = [error for result in results for error in errors(result, expected)]
    if not any(results[0].noisy):
        return f"misses {percent(statistics.fmean(found))} of its rows"
    return percent(statistics.median(found))


def main() -> None:
    data, rows = tpch.data(), []
    with tempfile.TemporaryDirectory() as folder, reference(data) as engine:
        paths = [tpch.configure(Path(folder), data, POLICY, version=v) for v in (2, 1)]
        with dp4sql.connect(paths[0]) as latest, dp4sql.connect(paths[1]) as first:
            for number, sql in tpch.queries().items():
                expected = engine.execute(sql).fetchall()
                rows.append(
                    [f"Q{number}", *(median_error(db, sql, expected) for db in (latest, first))]
                )
                print(*rows[-1], sep="\t", flush=True)
    table = markdown(["query", "version 2", "version 1"], rows)
    PAGE.write_text(with_section(PAGE.read_text("utf-8"), "errors", table), encoding="utf-8")


if __name__ == "__main__":
    main()
