"""Warnings about what the policies leave out or let through."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from dp4sql.curator.findings import Finding, Lines, named
from dp4sql.display.explanation import figure
from dp4sql.model.links import UNBOUNDED, Link
from dp4sql.model.ownership import Ownership
from dp4sql.model.policy import Model, Unit
from dp4sql.model.protection import Protection, Status

_LARGEST_USUAL_DELTA = Fraction(1, 10**5)
_LARGEST_USUAL_EPSILON = 10


def unprotected(model: Model, lines: Lines) -> Iterator[Finding]:
    protection = Protection(model)
    for name, table in model.tables.items():
        columns = tuple(
            c for c in table.columns if protection.status(name, c) is Status.UNPROTECTED
        )
        parts = [named(name, columns)] if columns else []
        if protection.status(name) is Status.UNPROTECTED:
            parts.append(f"the size of {name}")
        if not parts:
            continue
        is_labelled = any(name in policy.labels for policy in model.policies.values())
        cause = "a label calls it private" if is_labelled else f"no policy labels {name}"
        yield Finding(
            "warning",
            lines.of("tables", name),
            f"nothing protects {' or '.join(parts)}, so it cannot be queried",
            f"No policy's neighbours change it, and {cause}. "
            f"Make it public, or add a policy whose entity owns {name}.",
        )


def unbounded_ownership(ownerships: Iterable[Ownership], lines: Lines) -> Iterator[Finding]:
    for ownership in ownerships:
        by_cause: dict[tuple[str, Link], list[str]] = {}
        for name in ownership.tables:
            if ownership.most_rows(name) == UNBOUNDED:
                by_cause.setdefault(ownership.missing_bound(name), []).append(name)
        for (child, link), tables in by_cause.items():
            keys = ownership.schema[child].foreign_keys
            key = next(key for key in keys if set(link.columns) <= set(key.columns))
            if key.is_derived:
                line = lines.of("policies", ownership.policy.name, "entity")
                remedy = f"If there is a limit, add `max_rows: {{{child}: N}}` to the policy."
            else:
                line = lines.of("tables", child, "foreign_keys", key.place)
                remedy = (
                    f"Add `max_frequency:` to the foreign key {named(child, key.columns)}, "
                    "or `max_rows:` to the policy."
                )
            yield Finding(
                "warning",
                line,
                f"one {ownership.policy.entity} can own any number of rows of "
                f"{' and '.join(tables)}, so queries that depend on that number are clipped, "
                "which biases them, or else refused",
                remedy,
            )


def periodic_budgets(model: Model, lines: Lines) -> Iterator[Finding]:
    for name, policy in model.policies.items():
        if policy.period:
            every = policy.period.every
            yield Finding(
                "warning",
                lines.of("policies", name, "period"),
                f"policy {name} protects one {every} of one {policy.entity} at a time, so "
                f"someone who is active in k {every}s can lose k budgets",
                "To limit what one person loses over all time, remove `period`.",
            )


def unusable_defaults(model: Model, lines: Lines) -> Iterator[Finding]:
    for name, policy in model.policies.items():
        if policy.max_epsilon and policy.epsilon > policy.max_epsilon:
            yield Finding(
                "warning",
                lines.of("policies", name, "max_epsilon"),
                f"policy {name} has an `epsilon` above its `max_epsilon`, so a query that does "
                "not ask for less is refused",
                "Lower `epsilon`, or raise `max_epsilon`.",
            )


def large_budgets(model: Model, lines: Lines) -> Iterator[Finding]:
    for name, policy in model.policies.items():
        is_rho = policy.unit is Unit.RHO
        epsilon = policy.as_epsilon(policy.budget)[0] if is_rho else policy.budget
        # Converting a stated ε to ρ and back may round it up.
        if round(epsilon, 6) <= _LARGEST_USUAL_EPSILON:
            continue
        amount = "a budget that amounts to" if is_rho else "a budget of"
        size = f"= {figure(float(epsilon))}" if epsilon <= 10**300 else "> 1e+300"
        yield Finding(
            "warning",
            lines.of("policies", name, "budget"),
            f"policy {name} has {amount} ε {size}, which promises little",
            "Once it is spent, the answers may have raised the odds of a guess about one entity "
            f"by a factor of e^ε. Keep the total ε at {_LARGEST_USUAL_EPSILON} or below.",
        )


def large_deltas(model: Model, lines: Lines) -> Iterator[Finding]:
    for name, policy in model.policies.items():
        total = policy.delta_budget + (policy.conversion_delta or 0)
        if total > _LARGEST_USUAL_DELTA:
            yield Finding(
                "warning",
                lines.of("policies", name, "budget" if policy.conversion_delta else "delta_budget"),
                f"policy {name} has a total δ of {figure(float(total))}, so its promise may fail "
                f"for up to 1 in {round(1 / total):,} of the rows of {policy.entity}",
                "Keep δ well below 1 / the number of entities, and at most "
                f"{figure(float(_LARGEST_USUAL_DELTA))}.",
            )
