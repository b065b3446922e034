"""Tries to tell two neighbouring databases apart, from one release at a time."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import dp4sql
from benchmarks.paper import studies
from dp4sql.algebra.nodes import Row
from dp4sql.audit.interpreter import Tables
from dp4sql.audit.neighbours import are_neighbours
from dp4sql.curator.csv_files import write_tables
from dp4sql.model.schema import Attribute, Kind, Value

CONFIDENCE = 0.99


@dataclass(frozen=True)
class Pair:
    """Neighbours under `flexible`: `after` lacks the first entity of `before`."""

    study: str
    query: str
    unbounded: str
    flexible: str
    before: Tables
    after: Tables


@dataclass(frozen=True)
class Trial:
    """Both arrays hold `before`, then `after`, in the cells where their true answers differ."""

    pair: Pair
    policy: str
    sensitivity: int
    true: np.ndarray
    released: np.ndarray
    """By database, release and cell."""

    @property
    def distance(self) -> int:
        return int(abs(self.true[0] - self.true[1]).sum())

    @property
    def guesses_of_after(self) -> np.ndarray:
        """By database. The guess is the one with the nearer true answer, which is the likelier."""
        to_before, to_after = (abs(self.released - true).sum(axis=2) for true in self.true)
        return (to_after < to_before).sum(axis=1)

    @property
    def share_right(self) -> float:
        wrong, right = self.guesses_of_after
        return 0.5 + (right - wrong) / (2 * self.released.shape[1])

    @property
    def least_loss(self) -> float:
        wrong, right = map(int, self.guesses_of_after)
        return least_loss(right, wrong, self.released.shape[1])


def least_loss(right: int, wrong: int, runs: int) -> float:
    """A lower bound on ε, from how often one guess was made on each of two neighbours.

    It takes one end of each of two Clopper-Pearson intervals, so it errs at most as often as one.
    """
    least = binomtest(right, runs).proportion_ci(CONFIDENCE).low
    most = binomtest(wrong, runs).proportion_ci(CONFIDENCE).high
    return math.log(max(1, least / most))


def student_leaves() -> Pair:
    """Six seats pass to students with two scholarships each, who thereby become full-time."""
    leaver, heirs, full_timer = 1, range(2, 8), 8

    def tables(students: range, seated: list[int], holder: int) -> Tables:
        seats = [
            *enumerate(seated),
            *((sid, uid) for uid in heirs for sid in range(6, 10)),
            *((sid, full_timer) for sid in range(5)),
        ]
        return _filled(
            "university",
            student=[{"uid": uid} for uid in students],
            faculty=[{"fid": fid} for fid in range(10)],
            section=[{"sid": sid, "fid": sid} for sid in range(10)],
            enrollment=[{"eid": n, "sid": sid, "uid": uid} for n, (sid, uid) in enumerate(seats)],
            scholarship=[{"aid": n, "uid": uid} for n, uid in enumerate(2 * [holder, *heirs])],
        )

    before = tables(range(leaver, full_timer + 1), 6 * [leaver], leaver)
    after = tables(range(leaver + 1, full_timer + 1), list(heirs), full_timer)
    return Pair("university", "Q3", "unbounded", "flexible", before, after)


def customer_leaves() -> Pair:
    """41 orders pass to 41 customers who had none."""
    leaver, heirs = 0, list(range(1, 42))

    def tables(customers: list[int], buyers: list[int]) -> Tables:
        return _filled(
            "tpch",
            region=[{}],
            nation=[{}],
            customer=[{"c_custkey": key} for key in customers],
            orders=[{"o_orderkey": n, "o_custkey": key} for n, key in enumerate(buyers)],
        )

    before, after = tables([leaver, *heirs], len(heirs) * [leaver]), tables(heirs, heirs)
    return Pair("tpch", "Q13", "customer_unbounded", "customer_flexible", before, after)


def tell_apart(folder: Path, pair: Pair, runs: int) -> list[Trial]:
    """A trial under the unbounded policy, and one under the flexible."""
    model, sql = studies.model(pair.study), studies.cases(pair.study)[pair.query]["sql"]
    if not are_neighbours(model, model.policies[pair.flexible], pair.before, pair.after):
        raise dp4sql.DataError(f"the databases for {pair.query} are not neighbours")
    folder.mkdir(exist_ok=True)
    sides = {folder / "before": pair.before, folder / "after": pair.after}
    for data, tables in sides.items():
        write_tables(data, model.tables, tables)
    before, after = (studies.true_answer(data, sql) for data in sides)
    keys = [key for key in before | after if before.get(key, 0) != after.get(key, 0)]
    true = np.array([[answer.get(key, 0) for key in keys] for answer in (before, after)])

    def trial(policy: str) -> Trial:
        released = []
        for data in sides:
            with studies.connect(folder, pair.study, data, policy) as db:
                sensitivity = studies.sensitivity(db, sql, policy)
                released.append(studies.release(db, sql, keys, runs))
        return Trial(pair, policy, sensitivity, true, np.array(released))

    return [trial(pair.unbounded), trial(pair.flexible)]


def _filled(study: str, **given: list[dict[str, int]]) -> dict[str, list[Row]]:
    return {
        name: [
            tuple(cells.get(column.name, _filler(column)) for column in table.columns.values())
            for cells in given.get(name, [])
        ]
        for name, table in studies.model(study).tables.items()
    }


def _filler(column: Attribute) -> Value:
    return (column.values or column.range or ["x" if column.kind is Kind.TEXT else 0])[0]
