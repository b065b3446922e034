"""Releases each of the paper's queries many times, under each of its policies."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from ruamel.yaml import YAML

import dp4sql
from benchmarks import tpch
from dp4sql.audit.legality import is_legal
from dp4sql.config.loader import parse_model
from dp4sql.curator.csv_files import write_tables
from dp4sql.curator.university.rows import make_tables
from dp4sql.model.policy import Model

EPSILON = 1


@dataclass(frozen=True)
class Outcome:
    """Of one query under one policy, in the cells that plain SQL gives."""

    published: int
    sensitivity: int
    keys: list[tuple[Any, ...]]
    true: np.ndarray
    released: np.ndarray
    """A row for each release."""

    @property
    def errors(self) -> np.ndarray:
        """The paper's relative error."""
        return abs(self.released - self.true) / np.maximum(1, self.true)


Study = dict[str, dict[str, Outcome]]
"""By query, then by policy."""


@cache
def cases(study: str) -> dict[str, Any]:
    return YAML().load(tpch.CASES / "paper.yaml")[study]


@cache
def model(study: str) -> Model:
    return parse_model((tpch.CASES / f"{study}.yaml").read_text(encoding="utf-8"))


def connect(folder: Path, study: str, data: Path, policy: str) -> dp4sql.Database:
    """One policy with an ample budget."""
    document = YAML().load(tpch.CASES / f"{study}.yaml")
    document["database"] = str(data)
    document["policies"] = {policy: {**document["policies"][policy], "budget": 10**9}}
    YAML().dump(document, path := folder / f"{data.name}_{policy}.yaml")
    return dp4sql.connect(path)


def true_answer(data: Path, sql: str) -> dict[tuple[Any, ...], int]:
    """DuckDB's own. Each of the queries has its one aggregate last."""
    with duckdb.connect() as engine:
        for file in data.iterdir():
            read = engine.read_csv if file.suffix == ".csv" else engine.read_parquet
            read(str(file)).create_view(file.stem)
        return {row[:-1]: row[-1] for row in sorted(engine.execute(sql).fetchall())}


def sensitivity(db: dp4sql.Database, sql: str, policy: str) -> int:
    measurements = db.explain(sql, EPSILON).to_dict()["measurements"]
    return sum(measured["sensitivity"][policy] for measured in measurements)


def release(db: dp4sql.Database, sql: str, keys: list[tuple[Any, ...]], runs: int) -> np.ndarray:
    def cells() -> Iterator[list[int]]:
        for _ in range(runs):
            answer = {row[:-1]: row[-1] for row in db.query(sql, EPSILON).rows}
            yield [answer[key] for key in keys]

    return np.array(list(cells()))


def on_university(folder: Path, runs: int) -> Study:
    declared, tables = model("university"), make_tables()
    if not is_legal(declared, tables, verified=[("enrollment", "review")]):
        raise dp4sql.DataError("the university's rows break the paper's bounds")
    folder.mkdir()
    write_tables(folder / "data", declared.tables, tables)
    return _run(folder, "university", folder / "data", runs)


def on_tpch(folder: Path, data: Path, runs: int) -> Study:
    folder.mkdir()
    return _run(folder, "tpch", data, runs)


def _run(folder: Path, study: str, data: Path, runs: int) -> Study:
    answers = {name: true_answer(data, case["sql"]) for name, case in cases(study).items()}
    found: Study = {name: {} for name in answers}
    for policy in cases(study)["Q1"]["published"]:
        with connect(folder, study, data, policy) as db:
            for name, case in cases(study).items():
                keys = list(answers[name])
                found[name][policy] = Outcome(
                    published=case["published"][policy],
                    sensitivity=sensitivity(db, case["sql"], policy),
                    keys=keys,
                    true=np.array(list(answers[name].values())),
                    released=release(db, case["sql"], keys, runs),
                )
    return found
