import argparse

import pytest

from dp4sql.cli.arguments import build_parser
from dp4sql.curator.university import write_example
from tests.examples.support import ROOT, code_blocks, run_shell


@pytest.mark.parametrize("page", ["getting-started.md", "cli.md"])
def test_the_shell_examples_run(page, tmp_path):
    assert "±" in run_shell(code_blocks(ROOT / "docs" / page, "sh"), tmp_path)


@pytest.mark.parametrize(
    ("page", "said"), [("python.md", "The average grade is between"), ("accuracy.md", "is clipped")]
)
def test_the_python_examples_run(page, said, tmp_path, monkeypatch, capsys):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(code_blocks(ROOT / "docs" / page, "python"), {})
    assert said in capsys.readouterr().out


def test_every_command_and_flag_is_documented():
    page = (ROOT / "docs/cli.md").read_text(encoding="utf-8")
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        assert f"`dp4sql {name}" in page
        for flag in parser._option_string_actions.keys() - {"-h", "--help"}:
            assert f"`{flag}" in page
