"""What `explain` returns: a dict for programs, and a tree for people."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from dp4sql.display.notebook import tree_html
from dp4sql.display.table import printable
from dp4sql.model.periods import Periods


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
        draws = [*facts["thresholds"], *facts["measurements"]]
        is_staged = any(draw["stage"] > 1 for draw in draws)
        for number, tree in enumerate(facts["derivations"]):
            for draw in draws:
                if draw["derivation"] == number:
                    yield from _draw(draw, is_staged)
            yield from _tree(tree, *(("└─ ", "   ") if draws else ("", "")))
            yield ""
        if steps := [step for step in facts["post_processing"] if step != "Sort"]:
            yield "After the noise:"
            yield from (f"  {step}" for step in steps)
        yield from facts["notes"]
        if facts["exact"]:
            yield "No policy can change the answer, so it is exact and free."
        else:
            yield f"Cost: {costs(*(facts[key] for key in ('cost', 'units', 'delta', 'periods')))}"


def costs(
    amounts: Mapping[str, float],
    units: Mapping[str, str] | None = None,
    deltas: Mapping[str, float] | None = None,
    periods: Mapping[str, Mapping[str, Any]] | None = None,
) -> str:
    parts = []
    for policy, amount in amounts.items():
        symbol = "ρ" if units and units.get(policy) == "rho" else "ε"
        delta = deltas and deltas.get(policy)
        also = f" and δ = {figure(delta)}" if delta else ""
        when = f" for {Periods.from_dict(periods[policy])}" if periods and policy in periods else ""
        parts.append(f"{policy} {symbol} = {figure(amount)}{also}{when}")
    return ", ".join(parts)


def figure(amount: float) -> str:
    """Written like the ledger's amounts, which stand beside it: 1e-7, and not 1e-07."""
    return f"{amount:.6g}".replace("e-0", "e-")


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _draw(facts: Mapping[str, Any], is_staged: bool) -> Iterator[str]:
    words = facts["words"]
    yield f"Stage {facts['stage']}: " * is_staged + words["title"]
    bounds = {p: (facts["rule"][p], f"sensitivity {n}") for p, n in words["sensitivity"].items()}
    yield from (f"│  {line}" for line in _by_policy(bounds))
    yield f"│  {words['noise'] if facts['scale'] else 'No noise'}"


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
