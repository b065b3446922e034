"""Rewrites the tables of sensitivities in docs/tpch.md: `python -m benchmarks.tables`."""

from ruamel.yaml import YAML

from benchmarks import tpch
from benchmarks.page import markdown, with_section
from dp4sql import QueryError
from dp4sql.model.policy import Model
from dp4sql.plan.planner import plan_query
from dp4sql.plan.reports.explain import explain
from dp4sql.plan.steps import Plan

PAGE = tpch.ROOT / "docs" / "tpch.md"


def plan_without_data(model: Model, sql: str) -> Plan:
    """Takes any frequency that would be measured on public data to be 1."""
    return plan_query(model, sql, run_public=lambda _: [(1,)])


def sensitivities(plan: Plan, policy: str) -> list[float]:
    return [measured["sensitivity"][policy] for measured in explain(plan)["measurements"]]


def outcome(policy: str, sql: str, reasons: list[str]) -> str:
    """Adds the reason for a refusal to `reasons`, and refers to it by its number."""
    try:
        plan = plan_without_data(tpch.model(policy), sql)
    except QueryError as refusal:
        reason = refusal.reason.replace(policy, "…")
        reasons += [reason] * (reason not in reasons)
        return f"refused ({reasons.index(reason) + 1})"
    if plan.is_exact:
        return "exact"
    found = sensitivities(plan, policy)
    if found != sensitivities(
        plan_query(tpch.model(policy), sql, run_public=lambda _: [(2,)]), policy
    ):
        return "depends on public data"
    return "; ".join(f"{n:,.0f}" if n >= 1000 else f"{n:g}" for n in found)


def all_queries() -> str:
    reasons: list[str] = []
    rows = [
        [f"Q{number}", *(outcome(policy, sql, reasons) for policy in tpch.POLICIES)]
        for number, sql in tpch.queries().items()
    ]
    table = markdown(["query", *(f"`{policy}`" for policy in tpch.POLICIES)], rows)
    listed = "\n".join(f"{number}. `{reason}`" for number, reason in enumerate(reasons, start=1))
    return f"{table}\n\nReasons for refusal:\n\n{listed}"


def beside_the_paper() -> str:
    rows = []
    for name, case in YAML().load(tpch.CASES / "paper.yaml")["tpch"].items():
        for policy in tpch.POLICIES:
            plan = plan_query(tpch.model(policy), case["sql"])
            ours = max(sensitivities(plan, policy), default=0)
            figures = (case["published"][policy], case["at_most"][policy], ours)
            rows.append([name, f"`{policy}`", *(f"{n:,}" for n in figures)])
    return markdown(["query", "policy", "published", "ceiling", "ours"], rows)


def refreshed(page: str) -> str:
    for name, table in (("queries", all_queries()), ("paper", beside_the_paper())):
        page = with_section(page, name, table)
    return page


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
