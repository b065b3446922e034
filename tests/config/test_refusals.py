"""Runs refusals/*.txt.

A case is a file's text under `=== its name`. `# error: a ... b` expects one problem on that line
whose text has `a` and then `b`; no others may be reported. Top-level keys that a case leaves out
come from DEFAULTS.
"""

import re
from pathlib import Path

import pytest

from dp4sql.config.loader import load_config
from dp4sql.errors import ConfigError

DEFAULTS = {
    "databa?se": "database: data\n",
    "tables": """tables:
  t: {primary_key: id, columns: {id: integer, name: text}}
  child:
    primary_key: id
    columns: {id: integer, t_id: integer, amount: integer}
    foreign_keys: [{columns: t_id, references: t}]
""",
}
POLICY_ON_T = "policies:\n  p: {entity: t, epsilon: 1, budget: 1, labels: {t: delete%s}}\n"


def cases():
    for file in sorted(Path(__file__).with_name("refusals").glob("*.txt")):
        for case in re.split(r"^=== ", file.read_text("utf-8"), flags=re.MULTILINE)[1:]:
            name, text = case.split("\n", 1)
            yield pytest.param(text, id=f"{file.stem}: {name}")


def completed(text):
    def has(key):
        return re.search(f"^{key}", text, re.MULTILINE)

    policies = "" if has("policies") else POLICY_ON_T % ("" if has("tables") else ", child: delete")
    return text + "".join(part for key, part in DEFAULTS.items() if not has(key)) + policies


@pytest.mark.parametrize("text", list(cases()))
def test_refusal(text, tmp_path):
    path = tmp_path / "dp4sql.yaml"
    path.write_text(completed(text), "utf-8")
    with pytest.raises(ConfigError) as raised:
        load_config(path)

    reported = re.findall(rf"{re.escape(str(path))}:(\d+): (.+\n  \S.+)", str(raised.value))
    expected = [
        (str(number), fragments.strip())
        for number, line in enumerate(text.splitlines(), 1)
        for fragments in line.split("# error: ")[1:]
    ]
    assert [line for line, _ in reported] == [line for line, _ in expected], raised.value
    for (_, message), (_, fragments) in zip(reported, expected, strict=True):
        assert re.search(".*".join(map(re.escape, fragments.split(" ... "))), message, re.DOTALL)
