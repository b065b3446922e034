"""Runs the examples in a Markdown page."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])


def code_blocks(page: Path, language: str) -> str:
    blocks = re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))
    assert blocks, f"{page} has no {language} examples"
    return "".join(blocks)


def run_shell(script: str, folder: Path) -> str:
    if not shutil.which("sh"):
        pytest.skip("the examples need a POSIX shell")
    env = os.environ | {"PATH": PATH}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def copy_example(name: str, parent: Path) -> Path:
    leftovers = shutil.ignore_patterns("data", "*.ledger*")
    return shutil.copytree(ROOT / "examples" / name, parent / name, ignore=leftovers)
