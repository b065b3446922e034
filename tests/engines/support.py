"""Small databases on disk, reached through `dp4sql.connect`."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path

import duckdb

import dp4sql
from dp4sql.engines.emit.scalars import identifier, quoted
from dp4sql.ledger.ledger import Ledger

FORMATS = ("duckdb", "parquet", "csv")
HUGE = "1e40"
"""An ε at which the noise is 0."""


def policy(entity: str, labels: Mapping[str, object], **settings: object) -> dict:
    return {"entity": entity, "epsilon": 1, "budget": 1e60, "labels": labels, **settings}


def store(folder: Path, script: str, format: str = "duckdb") -> Path:
    """Runs the script, and saves its tables in place of any that were there."""
    if format == "duckdb":
        with duckdb.connect(folder / "new.duckdb") as connection:
            connection.execute(script)
        return (folder / "new.duckdb").replace(folder / "data.duckdb")
    data = folder / "data"
    data.mkdir(exist_ok=True)
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'America/Lima';" + script)
        for (name,) in connection.execute("SHOW TABLES").fetchall():
            path = quoted(str(data / f"{name}.{format}"))
            connection.execute(f"COPY (FROM {identifier(name)}) TO {path}")
    return data


def write_csv(folder: Path, name: str, rows: list[list[object]]) -> None:
    (folder / "data").mkdir(exist_ok=True)
    with (folder / "data" / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def configure(folder: Path, database: Path | str, tables: dict, policies: dict) -> Path:
    document = {"database": str(database), "tables": tables, "policies": policies}
    path = folder / "dp4sql.yaml"
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    return path


def public(folder: Path, database: Path | str, **tables: dict) -> dp4sql.Database:
    """Tables whose every row may be read. The entity that a policy needs is never stored."""
    labels = {"nobody": "delete", **dict.fromkeys(tables, "public")}
    tables["nobody"] = {"primary_key": "id", "columns": {"id": "integer"}}
    return dp4sql.connect(configure(folder, database, tables, {"p": policy("nobody", labels)}))


def spent(db: dp4sql.Database) -> dict[str, float]:
    return {name: balance["spent"] for name, balance in db.budget().items()}


def after_verifying(monkeypatch, act, charge=Ledger.charge) -> None:
    """Acts in each query, between its verification and its charge."""
    monkeypatch.setattr(Ledger, "charge", lambda *args, **kw: [act(), charge(*args, **kw)][1])


def everything_said(error: BaseException | None) -> str:
    """The error's text, and that of every error chained to it."""
    if error is None:
        return ""
    chained = everything_said(error.__cause__) + everything_said(error.__context__)
    return f"{error}{error!r}{chained}"
