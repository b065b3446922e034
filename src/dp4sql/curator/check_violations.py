"""Tells the curator of a declaration that the data breaks, and what analysts then get."""

from collections.abc import Iterator

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, literal
from dp4sql.algebra.frequency import most_frequent, summary
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.types import TIMESTAMP
from dp4sql.curator.findings import Finding, Lines, counted, listed, named
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.verify import Violation
from dp4sql.model.ownership import owned_tables
from dp4sql.model.policy import Model
from dp4sql.plan.requirements import Requirement, all_requirements, is_cut, ownership_bounds
from dp4sql.plan.rewrites.cuts import Cuts
from dp4sql.plan.rewrites.derived import on_stored


def violation_findings(
    model: Model, violation: Violation, snapshot: Snapshot, lines: Lines
) -> Iterator[Finding]:
    """A warning where the rows are cut, and an error where queries are refused."""
    requirement = violation.requirement
    if is_cut(model, requirement):
        effect = _left_out(model, requirement, snapshot)
    elif requirement in ownership_bounds(model):
        effect = (
            "An answer counts no more of them than the bound allows, "
            "and a query that cannot be cut so is refused."
        )
        if within := _per_period(model, requirement):
            found = count(most_frequent(*within), model, snapshot)
            if found <= requirement.most:
                return
            violation, effect = Violation(requirement, found), f"That is in one period. {effect}"
    else:
        effect = ""
    for finding in _broken(model, violation, lines, is_cut=bool(effect)):
        remedy = f"{effect} {finding.remedy}"
        yield finding._replace(level="warning", remedy=remedy) if effect else finding


def count(view: Node, model: Model, snapshot: Snapshot) -> int:
    """The one number that a view of the extended tables gives."""
    ((number,),) = snapshot.run(on_stored(view, model.tables))
    return number if isinstance(number, int) else 0


def _per_period(model: Model, bound: Requirement) -> tuple[Node, Columns] | None:
    """A table's rows and the columns that a frequency limits, if it counts within one period."""
    periods = (policy.period for policy in model.policies.values())
    period = next((p for p in periods if p and bound.table in p.columns), None)
    if period is None or bound.check != "frequency":
        return None
    scan, start = nodes.scan(model.tables[bound.table]), Column("period", TIMESTAMP)
    time = call("date_trunc", scan.by_name[period.columns[bound.table]], literal(str(period.every)))
    return nodes.extend(scan, {start: time}), (*scan.named(bound.columns), start)


def _left_out(model: Model, requirement: Requirement, snapshot: Snapshot) -> str:
    schema, parts = model.extended.tables, ["those rows"]
    tables = owned_tables(schema, requirement.table)
    onward = [r for r in all_requirements(model) if r.check == "references" and r.other in tables]

    def cut(name: str, requirements: list[Requirement]) -> int:
        view = Cuts(schema, requirements).left_out(nodes.scan(schema[name]))
        return count(summary(view, Aggregate("count")), model, snapshot)

    for name in tables[1:]:
        if rows := cut(name, [requirement, *onward]) - cut(name, onward):
            parts.append(f"{counted(rows, 'row')} of {name}")
    if requirement.check == "references":
        return f"Every answer that uses this key leaves out {listed(parts)}."
    return f"Every answer leaves out {listed(parts)}."


def _broken(model: Model, violation: Violation, lines: Lines, is_cut: bool) -> Iterator[Finding]:
    (check, name, columns, most, other), found = violation
    table, subject, rows = model.tables[name], named(name, columns), counted(found, "row")
    keys = [key for key in table.foreign_keys if key.columns == columns]
    raise_it = f"to {found} or more. The file is public, so prefer a round number."
    match check:
        case "readable":
            at = [lines.of_column(name, columns[0], "type")]
            kind = table.columns[columns[0]].kind
            reason = f"{subject} has {counted(found, 'value')} that cannot be read as {kind}"
            remedy = "Correct the data, or declare another type."
        case "not_null":
            at = [lines.of_column(name, columns[0], "nullable")]
            reason = f"{subject} is NULL in {rows}, but is not nullable"
            is_key = columns[0] in table.primary_key
            remedy = (
                f"Fill them in, or {'choose another key' if is_key else 'add `nullable: true`'}."
            )
        case "unique" if columns != table.primary_key:
            owned = next(key for key in table.owns if key.columns == columns)
            at = [owned.line]
            reason = f"{subject} owns {owned.references}, but up to {rows} name the same one"
            remedy = f"Give each its own row of {owned.references}, or remove `owns`."
        case "unique":
            at = [lines.of("tables", name, "primary_key")]
            reason = f"the primary key {subject} is not unique: up to {rows} share one value"
            remedy = "Remove the duplicates, or choose another key."
        case "references":
            at = [key.line for key in keys if key.references == other]
            reason = f"{subject} names no row of {other} in {rows}"
            remedy = f"Correct those rows, or add the missing ones to {other}."
        case "single_owner":
            keyed = (p.name for p in model.policies.values() if p.entity == other and p.key)
            at = [lines.of("policies", policy, "single_owner") for policy in keyed]
            at = at or [lines.of("tables", name, "single_owner")]
            reason = f"the paths from {name} to {other} disagree in {rows}"
            remedy = "Correct those rows, or remove `single_owner`."
            if not is_cut:
                remedy += (
                    f" They can be left out only if {name} and the tables below it are `delete`, "
                    "and no key on the way is replaced."
                )
        case "max_rows":
            at = [
                lines.of("policies", policy.name, "max_rows", name)
                for policy in model.policies.values()
                if (policy.entity, policy.max_rows.get(name)) == (other, most)
            ]
            reason = f"one {other} owns {rows} of {name}, but `max_rows` is {most}"
            remedy = f"Raise `max_rows` {raise_it}"
        case _:
            at = [
                lines.of("tables", name, "foreign_keys", key.place, "max_frequency")
                for key in keys
                if key.max_frequency == most
            ]
            if len(columns) == 1 and table.columns[columns[0]].max_frequency == most:
                at.append(lines.of_column(name, columns[0], "max_frequency"))
            reason = f"{rows} share one value of {subject}, but `max_frequency` is {most}"
            remedy = f"Raise `max_frequency` {raise_it}"
    for line in at or [table.line]:
        yield Finding("error", line, reason, remedy)
