"""A small shop, and ways to run the command on it."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

SHOP = """\
database: data
tables:
  item:
    primary_key: id
    columns:
      id: integer
      label: {type: text, nullable: true}
      price: {type: decimal, scale: 2}
      since: date
  customer:
    primary_key: id
    columns:
      id: integer
      region: {type: text, values: [north, south]}
  purchase:
    primary_key: id
    foreign_keys:
      - columns: customer
        references: customer
        max_frequency: 2
    columns:
      id: integer
      customer: integer
      total: {type: decimal, scale: 2, range: [0, 100]}
policies:
  customers:
    entity: customer
    epsilon: 1
    budget: 3
    labels: {customer: delete, purchase: delete, item: public}
"""
TABLES = {
    "item": "id,label,price,since\n"
    "1,=1+1,-2.50,2024-01-31\n"
    "2,\x1b[31mred,1234567890123456789.01,2024-02-01\n"
    '3,"",0,2024-02-02\n'
    "4,,0,2024-02-03\n"
    '5,"thé, ""vert""\nbio",0,2024-02-04\n',
    "customer": "id,region\n1,north\n2,south\n3,south\n",
    "purchase": "id,customer,total\n1,1,19.90\n2,1,5.00\n3,3,42.50\n",
}
COMMAND = [sys.executable, "-m", "dp4sql"]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def write_shop(folder: Path, config: str = SHOP, **tables: str | None) -> Path:
    """`tables` replace the usual ones, and None leaves one out."""
    (folder / "data").mkdir(exist_ok=True)
    for name, text in (TABLES | tables).items():
        file = folder / "data" / f"{name}.csv"
        if text is None:
            file.unlink(missing_ok=True)
        else:
            file.write_text(text, encoding="utf-8")
    (folder / "dp4sql.yaml").write_text(config, encoding="utf-8")
    return folder / "dp4sql.yaml"


def run_process(*argv: str, **options) -> subprocess.CompletedProcess:
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*COMMAND, *argv], text=True, check=False, **streams)
