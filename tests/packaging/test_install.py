"""The package as a user gets it: outside the checkout, and without development dependencies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(not shutil.which("uv"), reason="uv is not installed")


def run(*command: str | Path, cwd: Path) -> str:
    leaks = ("PYTHONPATH", "VIRTUAL_ENV", "GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    env = {name: value for name, value in os.environ.items() if name not in leaks}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def built_wheel(folder: Path) -> str:
    # This goes by way of the source distribution, which tests that too.
    run("uv", "build", "--python", sys.executable, "--out-dir", folder / "dist", ROOT, cwd=folder)
    (wheel,) = folder.glob("dist/*.whl")
    return str(wheel)


def git_url(folder: Path) -> str:
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("git is not installed, or this is not a git checkout")
    run("git", "clone", "--quiet", ROOT, folder / "clone", cwd=folder)
    return f"git+{(folder / 'clone').as_uri()}"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_the_installed_demo_works(source, tmp_path):
    requirement, environment = source(tmp_path), tmp_path / "environment"
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    run("uv", "venv", "--python", sys.executable, environment, cwd=tmp_path)
    run("uv", "pip", "install", "--python", environment, requirement, cwd=tmp_path)
    installed = run("uv", "pip", "freeze", "--python", environment, cwd=tmp_path)
    assert "pytest==" not in installed
    assert "pandas==" not in installed
    assert "95% interval" in run(scripts / "dp4sql", "demo", cwd=tmp_path)
