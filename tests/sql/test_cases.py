"""Runs cases/*.txt on the campus schema.

A case is SQL, then what is expected of it, up to a blank line:

    -- policies: those in force; `unbounded` if not given
    -- version: of the policy file; 1 if not given
    -- options: as `clip=off`; and `delta=1e-6` gives every policy a δ
    -- without: foreign keys, as `enrollment.uid`, whose `max_frequency` is taken away
    -- notes: part of each note, with ` | ` between them
    -- bounds: the sensitivity of each measurement under the first of them, or `none`
    -- rows: the noiseless answer on ROWS
    -- refused: part of the reason
    -- at: the text that the refusal points at
    -- remedy: part of the remedy
"""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

from dp4sql.engines.memory import MemoryEngine
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.model.versions import DEFAULTS
from dp4sql.plan.options import read_options
from dp4sql.plan.planner import plan_query
from dp4sql.plan.reports.explain import explain
from dp4sql.plan.reports.notes import notes
from tests.analysis.support import noiseless
from tests.audit.campus import CAMPUS

ROWS = {
    "student": [(1, "CS"), (2, "Math"), (3, "CS")],
    "faculty": [(1, "F1", 200, 80), (2, "F2", 60, 31), (3, "F2", 90, 45)],
    "scholarship": [(1, 1, 3), (2, 1, 5)],
    "section": [(1, 1, "AI"), (2, 2, "NLP"), (3, 2, "AI")],
    "enrollment": [(1, 1, 1, 90, 5), (2, 1, 2, None, 3), (3, 2, 1, 70, 3)],
}


def campus(policies, unbounded, delta, defaults):
    def loosened(table):
        keys = (
            replace(key, max_frequency=None)
            if f"{table.name}.{key.columns[0]}" in unbounded
            else key
            for key in table.foreign_keys
        )
        return replace(table, foreign_keys=tuple(keys))

    return Model(
        {name: loosened(table) for name, table in CAMPUS.tables.items()},
        {
            name: replace(CAMPUS.policies[name], delta=delta, clip=defaults.clip)
            for name in policies
        },
        defaults,
    )


def cases():
    for file in sorted(Path(__file__).with_name("cases").glob("*.txt")):
        for text in file.read_text("utf-8").strip().split("\n\n"):
            sql = "\n".join(line for line in text.splitlines() if not line.startswith(("--", "#")))
            expected = dict(re.findall(r"^-- (\w+): (.*)$", text, re.MULTILINE))
            yield pytest.param(sql, expected, id=f"{file.stem}: {' '.join(sql.split())[:80]}")


def shown(rows):
    return "; ".join(" ".join("NULL" if v is None else str(v) for v in row) for row in rows)


@pytest.mark.parametrize(("sql", "expected"), list(cases()))
def test_case(sql, expected):
    names = expected.pop("policies", "unbounded").split()
    settings = dict(pair.split("=") for pair in expected.pop("options", "").split())
    defaults, delta = DEFAULTS[int(expected.pop("version", 1))], Fraction(settings.pop("delta", 0))
    model = campus(names, expected.pop("without", "").split(), delta, defaults)
    options = read_options(**settings)
    try:
        plan = plan_query(model, sql, options=options, run_public=MemoryEngine(ROWS).run)
    except QueryError as error:
        assert expected.get("refused", "no refusal") in error.reason, error
        assert error.remedy and expected.get("remedy", "") in error.remedy
        assert "at" not in expected or sql[slice(*error.span)] == expected["at"]
        return
    bounds = " ".join(
        f"{m['sensitivity'][names[0]]:g}" + f"τ/{m['clipped_per']}" * bool(m["clipped_per"])
        for m in explain(plan)["measurements"]
    )
    parts = expected.pop("notes").split(" | ") if "notes" in expected else None
    assert parts is None or all(p in n for p, n in zip(parts, notes(plan), strict=True))
    found = {
        "bounds": bounds or "none",
        "rows": shown(noiseless(model, sql, ROWS, options=options)),
    }

    assert expected and {key: found.get(key) for key in expected} == expected
