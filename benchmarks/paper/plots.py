"""The paper's three figures, and one of its main claim."""

from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from benchmarks.paper.neighbours import Trial
from benchmarks.paper.studies import EPSILON, Outcome, Study
from benchmarks.paper.tables import median_error

# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = {"unbounded": "#E69F00", "bounded": "#CC79A7", "flexible": "#56B4E9"}
INK, GREY = "#222222", "#999999"
STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E5E5E5",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.bbox": "tight",
    "savefig.pad_inches": 0.15,
}
PUBLISHED = {"marker": "D", "markersize": 5, "color": INK, "linestyle": "", "clip_on": False}


def draw(folder: Path, university: Study, tpch: Study, trials: list[Trial]) -> None:
    with style.context(["default", STYLE]):
        figures = {
            "university-sensitivity": sensitivities("University: sensitivity", university),
            "tpch-sensitivity": sensitivities("TPC-H: sensitivity", tpch),
            "tpch-error": errors(tpch),
            "public-facts": public_facts(university, trials),
        }
        for name, figure in figures.items():
            # An opaque ground keeps the text readable on a dark page.
            figure.savefig(folder / f"{name}.png", dpi=110, facecolor="white")


def sensitivities(title: str, study: Study) -> Figure:
    figure, axes, rows = _chart(title, study)
    for at, query, policy in rows:
        outcome = study[query][policy]
        flexible = study[query][policy.replace(_kind(policy), "flexible")]
        hatch = "////" if outcome.sensitivity < flexible.sensitivity else None
        axes.barh(at, outcome.sensitivity, 0.75, color=COLOURS[_kind(policy)], hatch=hatch)
        axes.plot(outcome.published, at, **PUBLISHED)
        _note(axes, at, f"{outcome.sensitivity:,}", 42, weight="bold")
        _note(axes, at, f"{outcome.published:,}", 98)
    _note(axes, -1.2, "ours", 42, weight="bold")
    _note(axes, -1.2, "published", 98)
    most = max(study[query][policy].published for _, query, policy in rows)
    _log_with_zero(axes, 1, 1.5 * most, "{x:,.0f}")
    axes.set_xlabel("sensitivity (log scale; linear from 0 to 1)")
    legend = {
        "ours": Patch(color=GREY),
        "ours, below the flexible policy's": Patch(facecolor=GREY, hatch="////"),
        "published": Line2D([], [], **PUBLISHED),
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    return figure


def errors(study: Study) -> Figure:
    figure, axes, rows = _chart("TPC-H: relative error at ε = 1", study)
    boxes = axes.boxplot(
        [study[query][policy].errors.ravel() for _, query, policy in rows],
        positions=[at for at, _, _ in rows],
        orientation="horizontal",
        whis=(5, 95),
        widths=0.7,
        showfliers=False,
        manage_ticks=False,
        patch_artist=True,
        medianprops={"color": INK, "linewidth": 2},
    )
    for box, (at, query, policy) in zip(boxes["boxes"], rows, strict=True):
        box.set_facecolor(COLOURS[_kind(policy)])
        if not study[query][policy].errors.any():
            axes.annotate("exact", (0, at), (6, 0), textcoords="offset points", va="center")
    _log_with_zero(axes, 1e-6, 2 * axes.dataLim.x1, lambda x, _: f"{100 * x:,g}%")
    axes.set_xticks([0, 1e-6, 1e-4, 1e-2, 1, 100])
    axes.set_xlabel("relative error of a cell (log scale; linear from 0 to 0.0001%)")
    legend = {
        "quartiles, with whiskers at the 5th and 95th percentiles": Patch(color=GREY),
        "always answering 0": axes.axvline(1, color=INK, linestyle="--", linewidth=1),
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=2)
    return figure


def public_facts(university: Study, trials: list[Trial]) -> Figure:
    figure = Figure(figsize=(8, 5.2))
    policies = {
        "unbounded": "A policy that ignores public facts",
        "flexible": "A flexible policy, which declares them",
    }
    first = None
    for part, (policy, title) in zip(figure.subfigures(2), policies.items(), strict=True):
        part.suptitle(f"{title} (ε = 1)", x=0.01, ha="left", fontsize=12, weight="bold")
        left, right = part.add_subplot(121), part.add_subplot(122, sharey=first)
        first = first or right
        _two_worlds(left, next(trial for trial in trials if trial.policy == policy))
        _reviews(right, university["Q2"][policy], COLOURS[policy])
    return figure


def _two_worlds(axes: Axes, trial: Trial) -> None:
    edges, (before, after) = np.arange(-42.5, 60, 3), trial.released[:, :, 0]
    axes.hist(before, edges, color=COLOURS[trial.policy], label="with the student")
    axes.hist(after, edges, color=INK, histtype="step", linewidth=1.3, label="without")
    verdict = "gives a student away" if trial.least_loss > EPSILON else "keeps its promise"
    axes.set_title(f"Q3 {verdict}: {trial.share_right:.0%} of guesses right")
    axes.set(xlabel="scholarships of full-time students, as released", ylabel="releases")
    axes.set(xlim=edges[[0, -1]], ylim=(0, 0.8 * len(before)))
    axes.legend(loc="upper right", handlelength=1.2, borderaxespad=0)


def _reviews(axes: Axes, outcome: Outcome, colour: str) -> None:
    scores = np.array([score for (score,) in outcome.keys])
    spread = scores + np.linspace(-0.3, 0.3, len(outcome.released))[:, None]
    axes.scatter(spread, outcome.released, 12, colour, linewidths=0)
    axes.hlines(outcome.true, scores - 0.4, scores + 0.4, INK, linewidth=0.8, label="true count")
    error = f"yet {median_error(outcome.errors)} off" if outcome.errors.any() else "and exact"
    axes.set_title(f"Q2 is public, {error}")
    axes.set(xlabel="review score, in large sections", ylabel="reviews, as released")
    axes.legend(loc="upper left", handlelength=1.2, borderaxespad=0.2)


def _chart(title: str, study: Study) -> tuple[Figure, Axes, list[tuple[float, str, str]]]:
    """Axes with a row for each query and policy, and where each row lies."""
    rows = [
        (block * (len(outcomes) + 0.7) + line, query, policy)
        for block, (query, outcomes) in enumerate(study.items())
        for line, policy in enumerate(outcomes)
    ]
    figure = Figure(figsize=(7.5, 4.8))
    axes = figure.subplots()
    axes.set_title(title, weight="bold")
    axes.set_yticks([at for at, _, _ in rows], [f"{policy}  {query}" for _, query, policy in rows])
    axes.set_ylim(rows[-1][0] + 0.8, -0.8)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    return figure, axes, rows


def _log_with_zero(axes: Axes, least: float, most: float, labels: object) -> None:
    axes.set_xscale("symlog", linthresh=least, linscale=1)
    axes.set_xlim(-0.2 * least, most)
    axes.xaxis.set_major_formatter(labels)
    axes.minorticks_off()


def _note(axes: Axes, at: float, text: str, points: int, weight: str = "normal") -> None:
    """Writes in a column of figures that ends `points` to the right of the axes."""
    place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
    axes.annotate(text, (1, at), (points, 0), ha="right", va="center", weight=weight, **place)


def _kind(policy: str) -> str:
    return policy.rpartition("_")[2]
