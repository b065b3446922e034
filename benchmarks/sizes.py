"""The command line of a benchmark that is timed at a given size."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple


class Size(NamedTuple):
    scale_factor: float
    runs: int


def read_size(name: str, arguments: Sequence[str], usual: Size, least: float, meaning: str) -> Size:
    """`least` and `meaning` are those of the scale factor."""
    parser = argparse.ArgumentParser(
        prog=f"python -m benchmarks.{name}",
        epilog="With any option it only prints, and leaves the docs alone.",
    )
    parser.add_argument(
        "--scale-factor",
        type=float,
        default=usual.scale_factor,
        help=f"{meaning} ({usual.scale_factor})",
    )
    parser.add_argument(
        "--runs", type=int, default=usual.runs, help=f"of each query ({usual.runs})"
    )
    size = Size(**vars(parser.parse_args(arguments)))
    if size.runs < 1 or not size.scale_factor >= least:
        parser.error(f"--runs must be at least 1, and --scale-factor at least {least}")
    return size
