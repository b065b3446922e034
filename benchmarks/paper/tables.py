"""The evaluation's figures, as Markdown."""

import math

import numpy as np

from benchmarks.page import markdown, percent
from benchmarks.paper.neighbours import Trial
from benchmarks.paper.studies import EPSILON, Outcome, Study

ARTIFACT = {
    ("Q1", "customer_flexible"): 1.72e-4,
    ("Q1", "supplier_flexible"): 0.0285,
    ("Q4", "customer_flexible"): 0.0199,
    ("Q4", "supplier_flexible"): 4.70,
    ("Q13", "customer_flexible"): 0.0096,
    ("Q16", "supplier_flexible"): 0,
}
"""The median relative errors in the authors' artifact, each of one cell."""


def median_error(errors: np.ndarray) -> str:
    return percent(np.median(errors)) if errors.any() else "exact"


def errors(title: str, study: Study) -> str:
    rows = [
        [
            query,
            f"{len(next(iter(outcomes.values())).true):,}",
            *(median_error(outcome.errors) for outcome in outcomes.values()),
        ]
        for query, outcomes in study.items()
    ]
    return markdown([title, "cells", *(f"`{policy}`" for policy in study["Q1"])], rows)


def losses(trials: list[Trial]) -> str:
    rows = [
        [
            trial.pair.query,
            f"`{trial.policy}`",
            f"{trial.distance * EPSILON / trial.sensitivity:.2g}",
            f"{trial.share_right:.0%}",
            f"{math.floor(100 * trial.least_loss) / 100:.2f}",
        ]
        for trial in trials
    ]
    header = ["query", "released under", "calculated loss", "right guesses", "measured loss ≥"]
    return markdown(header, rows)


def beside_the_artifact(study: Study) -> str:
    rows = [
        [query, f"`{policy}`", *_compared(study[query][policy], error)]
        for (query, policy), error in ARTIFACT.items()
    ]
    header = ["query", "policy", "their error", "implied count", "our nearest count", "our error"]
    return markdown(header, rows)


def _compared(ours: Outcome, error: float) -> list[str]:
    if not error:
        return ["exact", "any", "all", median_error(ours.errors)]
    # Half of all Laplace noise is within ln 2 times its scale.
    implied = math.log(2) * ours.published / EPSILON / error
    cell = abs(np.log(ours.true / implied)).argmin()
    return [
        f"{100 * error:.3g}%",
        f"{float(f'{implied:.2g}'):,.0f}",
        f"{ours.true[cell]:,}",
        median_error(ours.errors[:, cell]),
    ]
