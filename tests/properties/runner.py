"""Runs a property over random schemas and queries, from a test or from the command line."""

import argparse
import re
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from multiprocessing import get_context
from random import Random

from dp4sql.algebra.nodes import Row
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.sql.language import DEFAULT, Language
from tests.generate.policies import random_model
from tests.generate.queries import Query, random_query

QUERIES_PER_SCHEMA = 12
_SCHEMAS_PER_BATCH = 16
_REASONS_SHOWN = 25


class PropertyError(Exception):
    """The property does not hold. The text shows on which data."""


@dataclass(frozen=True)
class Case:
    name: str
    """`seed:schema:query`, from which all of the case follows."""
    yaml: str
    model: Model
    query: Query
    language: Language = DEFAULT


Check = Callable[[Case], Counter[str]]
"""Counts what it saw. It raises `QueryError` for a refused query, and anything else to fail."""
Cases = Callable[[int, int], Iterator[Case]]
"""The cases of one seed and schema."""


@dataclass
class Tally:
    accepted: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    seen: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.accepted += other.accepted
        self.refused += other.refused
        self.seen += other.seen
        self.failures += other.failures


def cases(seed: int, schema: int, plain: bool = False) -> Iterator[Case]:
    yaml, model = random_model(Random(f"{seed}:{schema}"), plain)
    for number in range(QUERIES_PER_SCHEMA):
        name = f"{seed}:{schema}:{number}"
        yield Case(name, yaml, model, random_query(Random(name), model))


def run(
    check: Check,
    queries: int,
    seed: int = 0,
    jobs: int = 1,
    plain: bool = False,
    first: int = 0,
    source: Cases | None = None,
) -> Iterator[Tally]:
    """The running tally after each schema, until that many queries were accepted or failed."""
    total, source = Tally(), source or partial(cases, plain=plain)
    for tally in _by_schema(partial(_check_schema, check, seed, source), jobs, first):
        total.add(tally)
        yield total
        if total.accepted + len(total.failures) >= queries:
            return


def shown(title: str, tables: Mapping[str, Sequence[Row]]) -> str:
    lines = [f"  {name}: {shown_rows(rows)}" for name, rows in tables.items() if rows]
    return "\n".join([f"{title}:", *lines])


def shown_rows(rows: Sequence[Row]) -> str:
    cells = ([repr(v) if isinstance(v, str) else str(v) for v in row] for row in rows)
    return " ".join(f"({', '.join(row)})" for row in cells)


def arguments(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--queries", type=int, default=2000, help="how many accepted queries")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", help="run only this case, as a failure names it")
    return parser


def main(check: Check, options: argparse.Namespace, source: Cases = cases) -> int:
    started, total, printed = time.monotonic(), Tally(), 0
    if options.case:
        seed, schema, number = map(int, options.case.split(":"))
        tallies = iter([_check_case(check, list(source(seed, schema))[number])])
    else:
        tallies = run(check, options.queries, options.seed, options.jobs, source=source)
    for total in tallies:
        for failure in total.failures[printed:]:
            print(failure, flush=True)
        printed = len(total.failures)
        if sys.stderr.isatty():
            print(f"{total.accepted} accepted, {printed} failed", end="\r", file=sys.stderr)
    print(f"{total.accepted} accepted in {time.monotonic() - started:.0f} s")
    for what, times in sorted(total.seen.items()):
        print(f"{times:8} {what}")
    print(f"{total.refused.total()} refused")
    for reason, times in total.refused.most_common(_REASONS_SHOWN):
        print(f"{times:8} {reason}")
    print(f"{len(total.failures)} failed")
    return 1 if total.failures else 0


def _by_schema(check_schema: Callable[[int], Tally], jobs: int, first: int) -> Iterator[Tally]:
    if jobs == 1:
        yield from map(check_schema, count(first))
        return
    batch = _SCHEMAS_PER_BATCH * jobs
    with get_context("spawn").Pool(jobs) as pool:
        for start in count(first, batch):
            yield from pool.imap(check_schema, range(start, start + batch))


def _check_schema(check: Check, seed: int, source: Cases, schema: int) -> Tally:
    tally = Tally()
    for case in source(seed, schema):
        tally.add(_check_case(check, case))
    return tally


def _check_case(check: Check, case: Case) -> Tally:
    try:
        return Tally(accepted=1, seen=check(case))
    except QueryError as error:
        return Tally(refused=Counter([_without_names(error.reason)]))
    except PropertyError as error:
        problem = str(error)
    except Exception:
        problem = traceback.format_exc(limit=-6)
    params = f"\nparams: {case.query.params}" if case.query.params else ""
    return Tally(
        failures=[f"FAILED --case {case.name}\n{case.query.sql}{params}\n{problem}\n{case.yaml}"]
    )


def _without_names(reason: str) -> str:
    """So that refusals of one kind count together."""
    while (shorter := re.sub(r"\([^()]*\)", "", reason)) != reason:
        reason = shorter
    return re.sub(r"\b(COUNT|SUM|AVG)\b|[\w.]*\d\w*", "_", reason)[:110]
