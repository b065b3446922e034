"""The campus schema and its recorded worst cases."""

import json
from dataclasses import replace
from pathlib import Path

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model

CASES = Path(__file__).parents[1] / "cases"
CAMPUS = parse_model((CASES / "campus.yaml").read_text())


def alone(model: Model, policy: str) -> Model:
    return replace(model, policies={policy: model.policies[policy]})


def witnesses(file: str = "witnesses.jsonl") -> list[dict]:
    found = [json.loads(line) for line in (CASES / file).read_text().splitlines()]
    for witness in found:
        for side in ("before", "after"):
            witness[side] = {name: list(map(tuple, rows)) for name, rows in witness[side].items()}
    return found


def witness_id(witness: dict) -> str:
    return f"{witness['name']}-{witness['policy']}"
