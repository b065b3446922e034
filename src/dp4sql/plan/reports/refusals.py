"""Says why a query cannot be answered, and what would let it be. Uses public facts only."""

from collections.abc import Iterable, Mapping, Sequence

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import NONE
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, conjuncts
from dp4sql.algebra.joins import span_of
from dp4sql.algebra.lineage import columns_read, origins
from dp4sql.algebra.nodes import Node, Scan
from dp4sql.analysis.derivation import Analysis
from dp4sql.errors import QueryError, Span
from dp4sql.limits import MAX_BINS, MAX_MEASUREMENTS
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.periods import Periods
from dp4sql.model.protection import Protection, Status
from dp4sql.model.schema import Kind
from dp4sql.sql.bind import Query


class NoBound(QueryError):
    """One entity can change any number of rows. Staging or measuring public data may mend that."""

    cause: Node | None = None


class NoDelta(QueryError):
    """Key selection would answer the query, if these policies had a δ."""

    policies: Sequence[str] = ()


def refuse_unprotected(query: Query, protection: Protection) -> None:
    for scan, names in columns_read(query.view).items():
        table = scan.table.name
        for column in (None, *names):
            if protection.status(table, column) is Status.UNPROTECTED:
                subject = f"{table}.{column}" if column else f"the table {table}"
                raise QueryError(
                    f"{subject} is not public, and no policy protects it",
                    "Leave it out, or have the curator label it public or add a policy for an "
                    "entity that owns it.",
                    _place(query, scan, column),
                )


def refuse_too_many(measurements: int) -> None:
    if measurements > MAX_MEASUREMENTS:
        raise QueryError(
            f"the query needs more than {MAX_MEASUREMENTS} measurements",
            "Use GROUP BY in place of many aggregates, or split the query.",
        )


def refuse_no_period(charged: Mapping[str, Periods]) -> None:
    """It would run on private data and cost nothing."""
    for policy, (every, days) in charged.items():
        if not days.stretches:
            raise QueryError(
                f"the conditions leave no {every} of policy {policy} to read",
                "Check that the range of times does not end before it begins.",
            )


def private_rows(
    scan: Scan, wanted: frozenset[Column], query: Query, protection: Protection
) -> QueryError:
    table = scan.table.name
    names = [n for n, c in scan.by_name.items() if c in wanted]
    hidden = [name for name in names if not protection.is_public(table, (name,))]
    column = hidden[0] if hidden and protection.is_public(table, ()) else None
    subject = f"the private column {table}.{column}" if column else f"private rows of {table}"
    return QueryError(
        f"this would reveal {subject}",
        "Aggregate them, as with COUNT, SUM, AVG or MEDIAN, or use public columns only.",
        _place(query, scan, column),
    )


def not_rewritten(tables: Iterable[str]) -> QueryError:
    return QueryError(
        f"this answer cannot be computed without reading private data of {min(tables)}, "
        "although it does not depend on that",
        "Leave out the columns and joins that do not change it.",
    )


def _place(query: Query, scan: Scan, column: str | None) -> Span | None:
    return (query.mentions.get(scan.by_name[column]) if column else None) or scan.span


def unsupported_aggregate(column: Column, aggregate: Aggregate) -> QueryError:
    if aggregate.span is None:
        return QueryError(
            f"{column.name} would reveal private rows", "Count the rows that it gives."
        )
    return QueryError(
        f"{column.name} would reveal one private row's value",
        "Only numbers and times have private quantiles. A COUNT by group shows what is common.",
        aggregate.span,
    )


def no_range(name: str, aggregate: Aggregate, view: Node) -> QueryError:
    assert aggregate.arg is not None
    unranged = [
        (f"{scan.table.name}.{column}", scan.by_name[column].name)
        for scan, names in origins(aggregate.columns, view).items()
        for column in names
        if _is_ranged_like(scan.by_name[column], aggregate.arg)
        and not scan.table.columns[column].range
    ]
    ends = "'2020-01-01' AND '2029-12-31'" if aggregate.arg.type.is_time else "0 AND 100"
    if not unranged:
        subject = describe(aggregate.arg)
        return QueryError(
            f"cannot bound {name}: {subject} has no known range",
            f"Bound it in the query, as in FILTER (WHERE {subject} BETWEEN {ends}).",
            aggregate.span,
        )
    stored, written = unranged[0]
    return QueryError(
        f"cannot bound {name}: {stored} has no declared range",
        f"Bound it in the query (WHERE {written} BETWEEN {ends}), "
        "or have the curator add `range:` to the column.",
        aggregate.span,
    )


def _is_ranged_like(column: Column, value: Expr) -> bool:
    return column.type.is_time if value.type.is_time else column.type.is_number


def no_units(group: nodes.Group, analysis: Analysis) -> NoBound:
    policy, cause = next(
        (policy, term.cause)
        for policy, (_, action) in analysis.derive(group.input).by_policy.items()
        for term in action.terms
        if term.size == UNBOUNDED
    )
    return no_bound(
        f"the groups of {', '.join(k.name for k in group.keys)}", policy, cause, analysis
    )


def no_bound(name: str, policy: str, cause: Node | None, analysis: Analysis) -> NoBound:
    assert cause is not None
    if isinstance(cause, Scan):
        table, link = analysis.places[policy].ownership.missing_bound(cause.table.name)
        why = f"nothing limits how many rows of {table} belong to one {link.table}"
        key = f"{table}({', '.join(link.columns)})"
        remedy = f"Have the curator add `max_frequency:` to the foreign key {key}."
        if not analysis.model.tables[link.table].is_stored:
            remedy = f"Have the curator add `max_rows: {{{table}: N}}` to the policy."
    elif isinstance(cause, nodes.Binary):
        why, remedy = _unbounded_match(cause, analysis)
    elif isinstance(cause, nodes.Window):
        why = "one private row can change any number of rows in this window"
        remedy = "PARTITION BY a key, or a column with a `max_frequency`, that is not NULL."
    else:
        why = "one private row can change every row of this LIMIT"
        remedy = "Apply it to public rows, or to aggregates that are released."
    error = NoBound(f"cannot bound {name} under policy {policy}: {why}", remedy, span_of(cause))
    error.cause = cause
    return error


def _unbounded_match(node: nodes.Binary, analysis: Analysis) -> tuple[str, str]:
    for side, view in enumerate(node.inputs[: 1 if isinstance(node, nodes.Attach) else 2]):
        keys = [pair[side] for pair in node.key_pairs.values()]
        columns = frozenset(key for key in keys if isinstance(key, Column))
        if keys and analysis.facts.of(view).frequency(columns, columns) == UNBOUNDED:
            return (
                f"any number of rows can share one value of {', '.join(map(describe, keys))}",
                "Join on a key, or have the curator add `max_frequency:` to the column.",
            )
    conditions = [
        node.condition,
        *(node.right.expressions if isinstance(node.right, nodes.Filter) else ()),
    ]
    parts = (part for c in conditions if isinstance(c, Call) for part in conjuncts(c))
    if isinstance(node, nodes.Attach) and any(
        isinstance(p, Call) and p.op == "is_null" for p in parts
    ):
        return (
            "with NULLs, one private row can decide this NOT IN for every row",
            "Use NOT EXISTS, or rule out NULL on both sides with IS NOT NULL.",
        )
    if isinstance(node, nodes.Attach) or analysis.facts.of(node.right).frequency(NONE) == 1:
        return (
            "nothing limits how many rows one private row can affect through this subquery",
            "Tie the subquery directly to its parent query by an equality of keys (for an OR of "
            "keys, write one for each), or make it an aggregate that can be released first.",
        )
    return (
        "one private row can match any number of rows in this join",
        "Join on an equality of keys.",
    )


def names_entities(group: nodes.Group, analysis: Analysis) -> bool:
    """Whether each group has one entity behind it, so that key selection would hide them all."""
    facts, keys = analysis.facts.of(group.input), frozenset(group.keys)
    entities = {
        analysis.model.policies[policy].entity
        for policy, (_, action) in analysis.derive(group.input).by_policy.items()
        if action.changes(keys)
    }
    return any(
        table in entities
        and not analysis.protection.is_public(table, ())
        and facts.fan_out(keys, frozenset(columns)) <= 1
        for columns, table in facts.references
    )


def no_delta(unlisted: QueryError, policies: Sequence[str]) -> NoDelta:
    remedy = (
        f"{unlisted.remedy} Or have the curator add `delta:` and `delta_budget:` to policy "
        f"{' and '.join(policies)}, so that large groups are found privately."
    )
    error = NoDelta(unlisted.reason, remedy, unlisted.span)
    error.policies = policies
    return error


def private_keys(group: nodes.Group) -> QueryError:
    return QueryError("this would reveal private values", "Count them by group.", group.span)


def no_bins(group: nodes.Group, failed: list[Column], analysis: Analysis) -> QueryError:
    facts = analysis.facts.of(group.input)
    for key in failed:
        for columns, table in sorted(facts.references, key=lambda r: (len(r.columns), r.table)):
            if key in facts.same(columns) and not analysis.protection.is_public(table, ()):
                return QueryError(
                    f"grouping by {key.name} would name private rows of {table}",
                    "Group by public columns, or ones with `values` or a small `range`.",
                    group.key_spans.get(key),
                )
    key = failed[0]
    example = "'a', 'b'" if key.type.kind is Kind.TEXT else "1, 2, 3"
    return QueryError(
        f"cannot list the groups of {key.name} without looking at private data",
        f"Limit it to a list (IN ({example})), group by ranges with CASE, or "
        f"have the curator declare `values:` or a `range:` of at most {MAX_BINS:,} values.",
        group.key_spans.get(key),
    )


def too_many_bins(group: Node) -> QueryError:
    return QueryError(
        f"this grouping has more than {MAX_BINS:,} possible groups",
        "Group by fewer or coarser keys, or narrow them with WHERE.",
        group.span,
    )
