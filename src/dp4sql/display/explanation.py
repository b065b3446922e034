"""What `explain` returns: a dict for programs, and a tree for people."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from dp4sql.display.notebook import tree_html
from dp4sql.display.table import printable


class Explanation:
    def __init__(self, facts: dict[str, Any]) -> None:
        self._facts = facts

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._facts)

    def __repr__(self) -> str:
        return "\n".join(map(printable, self._lines()))

    def _repr_html_(self) -> str:
        return tree_html(repr(self))

    def _lines(self) -> Iterator[str]:
        facts = self._facts
        is_staged = any(m["stage"] > 1 for m in facts["measurements"])
        for number, tree in enumerate(facts["derivations"]):
            for measurement in facts["measurements"]:
                if measurement["derivation"] == number:
                    yield from _measurement(measurement, is_staged)
            yield from _tree(tree, *(("└─ ", "   ") if facts["measurements"] else ("", "")))
            yield ""
        if steps := [step for step in facts["post_processing"] if step != "Sort"]:
            yield "After the noise:"
            yield from (f"  {step}" for step in steps)
        if facts["exact"]:
            yield "No policy can change the answer, so it is exact and free."
        else:
            yield f"Cost: {costs(facts['cost'])}"


def costs(by_policy: Mapping[str, float]) -> str:
    return ", ".join(f"{policy} ε = {amount:.6g}" for policy, amount in by_policy.items())


def _measurement(facts: Mapping[str, Any], is_staged: bool) -> Iterator[str]:
    keys = f" by {', '.join(facts['group_by'])}" if facts["group_by"] else ""
    yield f"Stage {facts['stage']}: " * is_staged + f"Measure {facts['aggregate']}{keys}"
    bounds = {
        p: (facts["rule"][p], f"sensitivity {_amount(n)}") for p, n in facts["sensitivity"].items()
    }
    yield from (f"│  {line}" for line in _by_policy(bounds))
    if facts["scale"]:
        scale, error, margin = (
            _amount(facts[key]) for key in ("scale", "expected_error", "margin")
        )
        yield f"│  Laplace noise of scale {scale}: expected error {error}, 95% within ±{margin}"
    else:
        yield "│  No noise"


def _amount(number: float) -> str:
    return f"{number:,.0f}" if 1e6 <= number < 1e18 else f"{number:,.6g}"


def _tree(tree: Mapping[str, Any], first: str, rest: str) -> Iterator[str]:
    yield first + tree["node"]
    inferred = {policy: (i["rule"], i["action"]) for policy, i in tree["policies"].items()}
    yield from (rest + ("│  " if tree["inputs"] else "   ") + line for line in _by_policy(inferred))
    for child in tree["inputs"]:
        is_last = child is tree["inputs"][-1]
        yield from _tree(
            child, rest + ("└─ " if is_last else "├─ "), rest + ("   " if is_last else "│  ")
        )


def _by_policy(found: Mapping[str, tuple[str, str]]) -> Iterator[str]:
    """Policies that agree share a line."""
    for rule, outcome in dict.fromkeys(found.values()):
        policies = ", ".join(policy for policy, pair in found.items() if pair == (rule, outcome))
        yield f"{policies}: [{rule}] {outcome}"
