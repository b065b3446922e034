"""Tells the folders whose files are not their rows: a log says which of them still count."""

import os
from collections.abc import Iterable
from pathlib import Path

from dp4sql.errors import DataError

MARKS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json*": "Iceberg"}
"""For each pattern, what a folder that holds it is."""


def lake_at(folder: Path) -> str | None:
    for pattern, lake in MARKS.items():
        is_there = os.path.exists(folder / pattern.partition("/")[0])  # noqa: PTH110
        if is_there and ("*" not in pattern or any(folder.glob(pattern))):
            return lake
    return None


def refuse_lakes(subject: str, folders: Iterable[Path]) -> None:
    for folder in folders:
        if lake := lake_at(folder):
            raise lake_error(subject, lake)


def around(paths: Iterable[Path]) -> set[Path]:
    """Each path's target, and every folder above it."""
    targets = {Path(os.path.realpath(path)) for path in paths}
    return targets.union(*(target.parents for target in targets))


def lake_error(subject: str, lake: str) -> DataError:
    return DataError(
        f"{subject} is stored in {lake}, whose files also hold deleted and superseded rows\n"
        "  Export its current rows as Parquet, or read it by name from a Spark catalogue."
    )
