"""Runs an earlier commit's own code, and keeps the files that it writes and what it reports.

    python -m tests.released.record COMMIT

Add the commit to `support.COMMITS` first. A file that an earlier commit wrote alike is left out.
"""

import io
import json
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from tests.released.support import COMMITS, HERE, PASSWORD, RELEASES, add_data, recorded

ASK_AS_ANALYST = """
import sys, dp4sql
from dp4sql.access.analysts import Analysts
from dp4sql.plan.options import read_options
from dp4sql.release.path import Request
with dp4sql.connect("shop/dp4sql.yaml") as db:
    analyst = Analysts(db._config.analysts).get(sys.argv[1]).analyst
    request = Request(db._config.model, db._source, sys.argv[2], None, read_options())
    request.release(db._ledger, analyst)
"""
COUNT = "SELECT COUNT(*) FROM purchase"


def record(commit: str, source: Path, work: Path) -> None:
    def python(*argv: str, stdin: str = "") -> str:
        env = os.environ | {"PYTHONPATH": str(source / "src")}
        options = {"cwd": work, "env": env, "input": stdin, "stdout": subprocess.PIPE}
        return subprocess.run([sys.executable, *argv], check=True, text=True, **options).stdout

    def cli(*argv: str, stdin: str = "") -> str:
        return python("-m", "dp4sql", *argv, stdin=stdin)

    cli("demo", "demo")
    shutil.copytree(source / "examples/tpch", work / "tpch")
    for example in (source / "examples/university").glob("*.yaml"):
        assert example.read_text() == (work / "demo" / example.name).read_text()
    add_data(work)
    for name, flags in (("draft", ()), ("from_data", ("--from-data",))):
        cli("init", "shop/data", "--entity", "customer", *flags, "-c", f"shop/{name}.yaml")

    policies, shop = work / "shop/dp4sql.yaml", ("-c", "shop/dp4sql.yaml")
    text = (HERE / "shop.yaml").read_text()
    policies.write_text(text.replace("customers:", "buyers:"))
    cli("query", COUNT, "--epsilon", "0.3", *shop)
    policies.write_text(text)
    cli("query", "SELECT region, COUNT(*) FROM customer GROUP BY region", *shop)
    cli("query", "SELECT SUM(total) FROM purchase WHERE total > :least", "--param=least=5", *shop)
    cli("query", "SELECT * FROM item", *shop)
    if commit != COMMITS[0]:
        for name, budget in (("Ann", "2.5"), ("bo", "1")):
            cli(
                "analyst",
                "add",
                name,
                "--budget",
                budget,
                "--password-stdin",
                *shop,
                stdin=PASSWORD,
            )
            python("-c", ASK_AS_ANALYST, name, COUNT)
        rho = "budget: {rho: 5}\n    delta: 1e-7\n    delta_budget: 1e-6"
        (work / "shop/rho.yaml").write_text(text.replace("budget: 10", rho))
        cli("query", "SELECT town, COUNT(*) FROM customer GROUP BY town", "-c", "shop/rho.yaml")

    files = {path: path.read_text() for path in work.glob("*/*.yaml")}
    files |= {Path(f"{path}.sql"): dump(path) for path in work.glob("*/*.ledger")}
    for path in work.glob("*/*.ledger-analysts"):
        files[path.with_suffix(".analysts")] = path.read_text()
    shutil.rmtree(HERE / commit, ignore_errors=True)
    earlier = recorded(commit)
    files = {
        path: text
        for path, text in files.items()
        if earlier.get(path.relative_to(work)) != text
        and (commit in RELEASES or path.parent.name == "shop")
    }
    reported = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in observe(work, files, cli))
    files[work / "reported.json"] = "{\n" + ",\n".join(reported) + "\n}\n"
    for path, text in files.items():
        assert str(work) not in text, f"{path} names its folder"
        (kept := HERE / commit / path.relative_to(work)).parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(text)


def observe(
    work: Path, files: Collection[Path], cli: Callable[..., str]
) -> Iterator[tuple[str, object]]:
    """Free commands, with the JSON that they print, or the part of it that must never change."""

    def ask(*argv: str) -> tuple[str, Any]:
        return shlex.join(argv), json.loads(cli(*argv, "--format", "json"))

    for path in sorted(work.glob("*/*.yaml")):
        config, is_shop = ("-c", path.relative_to(work).as_posix()), path.parent.name == "shop"
        if path in files:
            command, found = ask("check", *config)
            yield command, {"max_ownership": found["max_ownership"]}
            for sql in queries(path.parent):
                command, found = ask("explain", sql, *config)
                bounds = [{"sensitivity": each["sensitivity"]} for each in found["measurements"]]
                yield command, {"cost": found["cost"], "measurements": bounds}
        if path.with_suffix(".ledger.sql") in files:
            yield ask("budget", *config)
            yield (history := ask("history", *config))
            yield from (ask("history", str(e["id"]), *config) for e in history[1] if is_shop)
        if path.with_suffix(".analysts") in files:
            yield ask("analyst", "list", *config)


def queries(folder: Path) -> list[str]:
    """Without averages, which the two releases measure in different ways."""
    texts = (re.sub("--.*", "", path.read_text()) for path in sorted(folder.glob("queries/*.sql")))
    found = [" ".join(text.split()) for text in texts if "AVG" not in text]
    return found or ["SELECT COUNT(*) FROM customer"]


def dump(ledger: Path) -> str:
    with closing(sqlite3.connect(ledger)) as db:
        pragmas = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        return "\n".join([*pragmas, *db.iterdump(), ""])


if __name__ == "__main__":
    (commit,) = sys.argv[1:]
    archive = subprocess.run(["git", "archive", commit], check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as work:
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(source, filter="data")
        record(commit, Path(source), Path(work))
