"""Times things side by side, so that their ratio holds whatever the machine."""

import statistics
import time
from collections.abc import Callable, Mapping

from benchmarks.page import markdown

PAPERS_FOUR = ("Q1", "Q4", "Q13", "Q16")


def side_by_side(
    *functions: Callable[[], object], runs: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The median seconds of each. They take turns, after one run each to warm up."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(1 + runs):
        for function, taken in zip(functions, times, strict=True):
            start = clock()
            function()
            taken.append(clock() - start)
    return [statistics.median(taken[1:]) for taken in times]


def ratio_table(rows: Mapping[str, list[float]], *titles: str) -> str:
    """`rows` have, by query, the plain engine's seconds and then those under each title."""
    titles = titles or ("DP4SQL",)
    ratios = {name: [ours / plain for ours in others] for name, (plain, *others) in rows.items()}
    lines = [
        [name, f"{1000 * times[0]:,.0f}", *(f"{ratio:.2f}" for ratio in ratios[name])]
        for name, times in rows.items()
    ]
    groups = {"the paper's four": PAPERS_FOUR, f"all {len(rows)}": tuple(rows)}
    for title, names in groups.items():
        if rows.keys() >= set(names):
            means = map(statistics.geometric_mean, zip(*map(ratios.get, names), strict=True))
            lines.append([f"**geometric mean, {title}**", "", *(f"**{m:.2f}**" for m in means)])
    return markdown(["query", "plain, ms", *(f"{title} ÷ plain" for title in titles)], lines)
