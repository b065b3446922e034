"""One small table, and ways to save it."""

import csv
import io
import json
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import dp4sql
from tests.engines.support import configure, policy

COLUMNS = {
    "id": "integer",
    "full_name": "text",
    "amount": {"type": "decimal", "scale": 2},
    "units": {"type": "integer", "nullable": True},
    "rate": "float",
    "day": "date",
    "seen": "timestamp",
    "active": "boolean",
}
ROWS = [
    (
        1,
        "Zoë €",
        Decimal("1234.50"),
        1200,
        0.25,
        date(2024, 1, 31),
        datetime(2024, 1, 31, 13, 5),
        True,
    ),
    (
        2,
        'a, "b"; c',
        Decimal("-20.25"),
        None,
        1.125,
        date(2024, 2, 1),
        datetime(2024, 2, 1, 0, 9),
        False,
    ),
    (
        3,
        "NA",
        Decimal("1000000.00"),
        25000,
        12.5,
        date(2023, 12, 25),
        datetime(2023, 5, 25, 9),
        True,
    ),
]


def as_csv(header=tuple(COLUMNS), spell=None, **dialect) -> str:
    """`spell` has a function for each type whose values are written in another way."""
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n", **dialect})
    writer.writerow(header)
    for row in ROWS:
        writer.writerow([(spell or {}).get(type(value), lambda v: v)(value) for value in row])
    return text.getvalue()


def write_config(folder: Path, tables: dict, database: str | None = ".", **top) -> Path:
    """All of the tables are public."""
    labels = {"nobody": "delete", **dict.fromkeys(tables, "public")}
    tables = {**tables, "nobody": {"primary_key": "id", "columns": {"id": "integer"}}}
    path = configure(folder, str(database), tables, {"p": policy("nobody", labels)})
    document = json.loads(path.read_text("utf-8")) | top
    if database is None:
        del document["database"]
    path.write_text(json.dumps(document), "utf-8")
    return path


def read(folder: Path, columns=COLUMNS, database: str = ".", **table) -> list[tuple]:
    with dp4sql.connect(write_config(folder, {"t": {"columns": columns, **table}}, database)) as db:
        return db.query("SELECT * FROM t").rows
