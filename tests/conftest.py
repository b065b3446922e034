"""The engines, each started once and only if a test asks for it."""

import os
from importlib import import_module

import pytest

from benchmarks import tpch


def _backend(name):
    @pytest.fixture(scope="session", name=name)
    def started(tmp_path_factory):
        with import_module(f"tests.backends.{name}").start(
            tmp_path_factory.mktemp(name)
        ) as backend:
            yield backend

    return started


_duckdb, _postgres, _spark = map(_backend, ("duckdb", "postgres", "spark"))


@pytest.fixture(scope="session")
def queries():
    """The 22 standard TPC-H texts."""
    try:
        return tpch.queries()
    except tpch.Unavailable as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def tpch_data(tmp_path_factory, queries):
    folder = tmp_path_factory.mktemp("tpch")
    tpch.generate(folder, 0.01)
    return folder


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("markexpr") == "not spark and not clients":
        terminalreporter.write_line(
            "The Spark suite was left out. Run it with: uv run --extra spark pytest -m spark"
        )
        terminalreporter.write_line(
            "So were the real clients. Run them with: uv run --group clients pytest -m clients"
        )
