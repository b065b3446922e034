import os
import subprocess
import sys

import pytest

from tests.cli.support import SHOP, run_process, write_shop

COUNT = "SELECT COUNT(*) FROM customer"


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["quarry"], "invalid choice"),
        (["query"], "SQL"),
        (["-c", "x.yaml", "budget"], "after the command"),
        (["query", "SELECT", "1"], "in quotes"),
        (["query", "q1.sql"], "- < q1.sql"),
        (["query", COUNT, "--format", "xml"], "xml"),
        (["query", COUNT, "--seed", "1"], "--seed"),
        (["query", COUNT, "--param", "1", "--param", "a=2"], "all or none"),
        (["query", COUNT, "--param", "a=1", "--param", "a=2"], "twice"),
        (["query", COUNT, "--param", "2024-02-30"], "not a date"),
        (["audit", COUNT, "--effort", "0"], "positive"),
        (["history", "first"], "whole number"),
        *((["query", COUNT, f"--epsilon={e}"], "--epsilon") for e in (0, -1, "nan", "inf", "x")),
    ],
)
def test_usage_errors_exit_with_2(cli, shop, argv, message):
    code, out, err = cli(*argv)
    assert (code, out) == (2, "")
    assert err.startswith("error: ")
    assert message in err
    assert not (shop / "dp4sql.ledger").exists()


def test_no_command_shows_the_help(cli):
    code, _, err = cli()
    assert code == 2
    assert "dp4sql demo" in err


def test_each_problem_in_the_file_is_an_error_of_its_own(cli, shop):
    write_shop(shop, SHOP.replace("epsilon: 1", "epsilon: no").replace("budget: 3", "budget: -3"))
    code, _, err = cli("budget")
    assert code == 1
    assert [line[:19] for line in err.splitlines()[::2]] == ["error: dp4sql.yaml:"] * 2


@pytest.mark.parametrize(
    ("error", "message"),
    [(ValueError("secret"), "unexpected ValueError"), (KeyboardInterrupt(), "interrupted")],
)
def test_a_surprise_is_reported_without_its_text(cli, monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("dp4sql.database.Database.query", fail)
    code, _, err = cli("query", COUNT)
    assert code == 1
    assert err.startswith(f"error: {message}")
    assert "`dp4sql history` shows whether" in err
    assert "secret" not in err


def test_ctrl_c_is_recognised_when_the_engine_disguises_it():
    script = """
import signal
from dp4sql.cli.main import run
from dp4sql.engines.embedded.session import Session

def attempt(*_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        pass
    raise RuntimeError("Query interrupted")

Session.attempt = attempt
signal.signal(signal.SIGINT, signal.default_int_handler)
run()
"""
    command = [sys.executable, "-c", script, "check"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (1, "error: interrupted\n")


def test_a_closed_pipe_names_the_way_back_to_the_answer(cli):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed:
        done = run_process("query", COUNT, "-c", "./dp4sql.yaml", stdout=closed)
    assert done.returncode == 1
    assert done.stderr.endswith("`dp4sql history 1 -c ./dp4sql.yaml` shows it again for free.\n")
    assert cli("history", "1").code == 0


def test_an_ascii_terminal_gets_ascii_and_a_file_gets_utf8():
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    table = run_process("query", COUNT, env=env)
    assert "+/- 3" in table.stdout
    assert "epsilon = 1" in table.stderr
    file = run_process("query", "SELECT label FROM item", "--format=csv", env=env, encoding="utf-8")
    assert "thé" in file.stdout


@pytest.mark.parametrize("argv", [["--help"], ["--version"], ["query", "--help"]])
def test_help_loads_nothing_heavy(argv):
    command = [sys.executable, "-X", "importtime", "-m", "dp4sql", *argv]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1].partition(".")[0] for line in done.stderr.splitlines()}
    assert "dp4sql" in done.stdout
    assert "argparse" in imported
    assert imported.isdisjoint({"duckdb", "sqlglot", "opendp", "ruamel"})
