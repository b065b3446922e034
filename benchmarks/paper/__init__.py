"""The DP4SQL paper's evaluation, on real releases: `python -m benchmarks.paper`."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import dp4sql
from benchmarks import page, tpch
from benchmarks.paper import neighbours, plots, studies, tables

RUNS = 50
GUESSES_PER_RUN = 5
"""Bounding a loss takes more releases than a median does, and they are on tiny databases."""


def evaluate(data: Path, runs: int, pictures: Path | None) -> dict[str, str]:
    """The page's tables, by name."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        university = studies.on_university(folder / "university", runs)
        on_tpch = studies.on_tpch(folder / "tpch", data, runs)
        trials = [
            trial
            for pair in (neighbours.student_leaves(), neighbours.customer_leaves())
            for trial in neighbours.tell_apart(folder / pair.study, pair, GUESSES_PER_RUN * runs)
        ]
    if pictures:
        plots.draw(pictures, university, on_tpch, trials)
    return {
        "paper neighbours": tables.losses(trials),
        "paper errors": f"{tables.errors('university', university)}\n\n"
        + tables.errors("TPC-H", on_tpch),
        "paper artifact": tables.beside_the_artifact(on_tpch),
    }


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.paper",
        description="Rewrites the paper's section of docs/benchmarks.md, and its plots.",
        epilog="With any option it only prints, and leaves the docs alone.",
    )
    parser.add_argument("--runs", type=int, default=RUNS, help=f"releases of each query ({RUNS})")
    parser.add_argument("--scale-factor", type=float, default=1, help="of TPC-H, 0.01 to 1 (1)")
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="where to draw the plots")
    options = parser.parse_args(arguments)
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if not 0.01 <= options.scale_factor <= 1:
        parser.error("--scale-factor must be from 0.01 to 1, where the declared bounds apply")
    is_published = options == parser.parse_args([])
    pictures = page.PLOTS if is_published else options.plots
    try:
        if pictures:
            pictures.mkdir(parents=True, exist_ok=True)
        found = evaluate(tpch.data(options.scale_factor), options.runs, pictures)
    except (dp4sql.Error, OSError) as error:
        sys.exit(f"error: {error}")
    for name, text in found.items():
        if is_published:
            page.publish(name, text)
        else:
            print(text, end="\n\n")
