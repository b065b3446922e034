"""Turns releases into errors, and decides which differences are more than chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy
from scipy import stats

from benchmarks.peers.harness import EPSILON
from benchmarks.peers.systems import System
from benchmarks.peers.tasks import Rows

SIGNIFICANCE = 0.01
_SIMULATIONS = 4000

Cells = dict[tuple[str | int, ...], float]


def cells(rows: Rows, keys: int) -> Cells:
    return {
        (*map(str, row[:keys]), place): float(value or 0)
        for row in rows
        for place, value in enumerate(row[keys:])
    }


@dataclass(frozen=True)
class Truth:
    keys: int
    cells: Cells

    def errors(self, rows: Rows) -> list[float]:
        """Of each cell of the true answer. One that is missing or NULL reads as 0."""
        released = cells(rows, self.keys)
        return [abs(released.get(cell, 0) / true - 1) for cell, true in self.cells.items()]

    def simulated(self, distribution: str, scale: float) -> list[float]:
        """The errors of releases that have this noise and no other fault."""
        noise, finish = {
            "laplace": (stats.laplace(scale=scale), numpy.asarray),
            "floored laplace": (stats.laplace(scale=scale), numpy.floor),
            "discrete laplace": (stats.dlaplace(1 / scale), numpy.asarray),
            "gaussian": (stats.norm(scale=scale), numpy.asarray),
            "rounded gaussian": (stats.norm(scale=scale), numpy.round),
        }[distribution]
        draws = finish(noise.rvs((_SIMULATIONS, len(self.cells)), random_state=0))
        return list(numpy.median(abs(draws / list(self.cells.values())), axis=1))


@dataclass(frozen=True)
class Score:
    system: System
    query: str
    as_written: str
    failure: str = ""
    errors: Sequence[float] = ()
    """Of each release's median cell."""
    worst: Sequence[float] = ()
    expected: Sequence[float] = ()
    seconds: Sequence[float] = ()
    """Of each release but the first."""
    first: float = 0
    """With the query's set-up."""
    pre_join: float | None = None
    delta: float = 0


def score(
    system: System, query: str, outcome: dict[str, Any], truth: Truth, pre_joins: dict[str, float]
) -> Score:
    heading = (system, query, outcome.get("as_written", ""))
    if "failure" in outcome:
        return Score(*heading, outcome["failure"])
    for spent in outcome["epsilons"]:
        if not math.isclose(spent, EPSILON, rel_tol=1e-4):
            return Score(*heading, f"it spent ε = {spent:g}")
    errors = [truth.errors(rows) for rows in outcome["answers"]]
    return Score(
        *heading,
        errors=[median(release) for release in errors],
        worst=[max(release) for release in errors],
        expected=truth.simulated(*outcome["noise"]) if outcome["noise"] else (),
        seconds=outcome["seconds"][1:],
        first=outcome["set_up"] + outcome["seconds"][0],
        pre_join=pre_joins.get(outcome["source"]),
        delta=outcome["delta"],
    )


def compare(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """Smaller is better. By Mann and Whitney's test, which assumes no distribution."""
    # Rounded, or equal errors from discrete noise would be ranked by their last bits.
    test = stats.mannwhitneyu(numpy.round(ours, 12), numpy.round(theirs, 12))
    if test.pvalue >= SIGNIFICANCE:
        return "tie"
    return "loss" if test.statistic > len(ours) * len(theirs) / 2 else "win"
