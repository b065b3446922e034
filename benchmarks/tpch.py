"""The TPC-H queries, policies and data. The query texts are fetched, and never kept here."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

from ruamel.yaml import YAML

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
POLICIES = ("customer_unbounded", "customer_flexible", "supplier_unbounded", "supplier_flexible")
_VERSION = "1.5.5"
_PRINT_QUERIES = """
import json, pathlib, duckdb, duckdb_extension_tpch as package
(extension,) = pathlib.Path(package.__file__).parent.rglob("tpch.duckdb_extension")
connection = duckdb.connect(config={"autoinstall_known_extensions": False})
connection.load_extension(str(extension))
print(json.dumps(connection.execute("FROM tpch_queries()").fetchall()))
"""


class Unavailable(Exception):
    """The query texts cannot be fetched."""


@cache
def queries() -> dict[int, str]:
    """The extension is built for an older DuckDB, so it gets an environment of its own."""
    packages = [f"--with={name}=={_VERSION}" for name in ("duckdb", "duckdb-extension-tpch")]
    command = ["uv", "run", "--no-project", "--isolated", "--quiet", *packages]
    try:
        done = subprocess.run(
            [*command, "python", "-c", _PRINT_QUERIES], capture_output=True, text=True, timeout=300
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unavailable(f"cannot fetch the TPC-H queries with uv: {error}") from None
    if done.returncode:
        raise Unavailable(f"cannot fetch the TPC-H queries: {done.stderr.strip()[-300:]}")
    return dict(json.loads(done.stdout))


@cache
def model(policy: str) -> Model:
    whole = parse_model((CASES / "tpch.yaml").read_text(encoding="utf-8"))
    return replace(whole, policies={policy: whole.policies[policy]})


def generate(folder: Path, scale_factor: float) -> None:
    program = Path(sys.executable).with_name("tpchgen-cli")
    options = [f"--scale-factor={scale_factor}", f"--output-dir={folder}"]
    subprocess.run([program, "parquet", *options], check=True, capture_output=True)


def data(scale_factor: float = 1) -> Path:
    """Generated once, and kept for the other benchmarks."""
    folder = ROOT / ".benchmark_cache" / f"tpch-{scale_factor:g}"
    if not folder.exists():
        generate(draft := folder.with_name(f"{folder.name}-draft"), scale_factor)
        draft.rename(folder)
    return folder


def configure(
    folder: Path, data: Path | str, policy: str, *, is_bounded: bool = True, version: int = 1
) -> Path:
    """One policy with an ample budget. Unless bounded, a customer can own any number of rows."""
    document = YAML().load(CASES / "tpch.yaml")
    document["database"], document["version"] = str(data), version
    for table in () if is_bounded else ("orders", "lineitem"):
        del document["tables"][table]["foreign_keys"][0]["max_frequency"]
    document["policies"] = {policy: {**document["policies"][policy], "budget": 10**60}}
    path = folder / f"{policy}{'' if is_bounded else '_clipped'}_{version}.yaml"
    YAML().dump(document, path)
    return path
