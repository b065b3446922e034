"""Expressions and nodes in words, for messages and `explain`. None of this reaches an engine."""

from datetime import date, datetime
from fractions import Fraction

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import TRUE, Aggregate, Call, Column, Expr, Literal
from dp4sql.algebra.nodes import Node
from dp4sql.model.schema import Kind

_LONGEST = 200
_INFIX = {
    "or": ("OR", 1),
    "and": ("AND", 2),
    **{"eq": ("=", 4), "ne": ("<>", 4), "lt": ("<", 4), "le": ("<=", 4)},
    **{"gt": (">", 4), "ge": (">=", 4), "like": ("LIKE", 4), "same": ("IS NOT DISTINCT FROM", 4)},
    "regex": ("~", 4),
    **{"concat": ("||", 5), "add": ("+", 6), "add_days": ("+", 6), "sub": ("-", 6)},
    **{"mul": ("*", 7), "div": ("/", 7), "intdiv": ("//", 7), "mod": ("%", 7)},
}


def describe(part: Expr | Aggregate) -> str:
    text = _aggregate(part) if isinstance(part, Aggregate) else _text(part)
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def describe_node(node: Node) -> str:
    match node:
        case nodes.Scan():
            renamed = node.alias.lower() != node.table.name.lower()
            return f"Scan {node.table.name}" + f" AS {node.alias}" * renamed
        case nodes.Values():
            return f"Values, {len(node.rows)} row{'s' * (len(node.rows) != 1)}"
        case nodes.Released():
            return f"Released earlier: {_names(node.columns)}"
        case nodes.Filter():
            return f"Filter {describe(node.predicate)}"
        case nodes.Project():
            return f"Project {', '.join(_item(*item) for item in node.items.items()) or 'nothing'}"
        case nodes.Group():
            parts = [", ".join(map(describe, node.aggregates.values())) or "distinct"]
            return " ".join(["Group", *parts, f"by {_names(node.keys)}"][: 2 + bool(node.keys)])
        case nodes.Sort():
            return "Sort" + f", limit {node.limit}" * (node.limit is not None)
        case nodes.Window():
            return f"Window {node.output.name}"
        case nodes.Join():
            kind = "Join" if node.kind == "inner" else f"{node.kind.title()} join"
            return (
                f"{kind} on {describe(node.condition)}" if node.condition != TRUE else "Cross join"
            )
        case nodes.Attach():
            attached = ", ".join(map(describe, node.aggregates.values()))
            return f"Attach {attached} where {describe(node.condition)}"
    return "Union all"


def _aggregate(aggregate: Aggregate) -> str:
    op, arg = aggregate.op, aggregate.arg
    inside = "DISTINCT " * aggregate.distinct + (_text(arg) if arg else "*" * (op == "count"))
    if aggregate.fraction is None:
        return f"{op.upper()}({inside})"
    if op == "quantile_cont" and aggregate.fraction == Fraction(1, 2):
        return f"MEDIAN({inside})"
    fraction = f"{float(aggregate.fraction):.12g}"
    if aggregate.descending:
        return f"PERCENTILE_DISC({fraction}) WITHIN GROUP (ORDER BY {inside} DESC)"
    return f"{op.upper()}({inside}, {fraction})"


def _names(columns: tuple[Column, ...]) -> str:
    return ", ".join(column.name for column in columns)


def _item(column: Column, expr: Expr) -> str:
    text = describe(expr)
    return text if text == column.name else f"{text} AS {column.name}"


def _text(expr: Expr, binding: int = 0) -> str:
    if isinstance(expr, Column):
        return expr.name
    if isinstance(expr, Literal):
        if isinstance(expr.value, str | date | datetime):
            return "'" + str(expr.value).replace("'", "''") + "'"
        return "NULL" if expr.value is None else str(expr.value).upper()
    text, strength = _call(expr)
    return f"({text})" if strength < binding else text


def _call(call: Call) -> tuple[str, int]:
    op, args = call.op, call.args
    if op in _INFIX:
        sign, strength = _INFIX[op]
        parts = [_text(arg, strength + (place > 0)) for place, arg in enumerate(args)]
        return f" {sign} ".join(parts), strength
    if op == "not":
        return f"NOT {_text(args[0], 3)}", 3
    if op == "is_null":
        return f"{_text(args[0], 5)} IS NULL", 4
    if op == "cast" and args[0].type.is_exact and call.type.kind in (Kind.DECIMAL, Kind.FLOAT):
        return _text(args[0], 9), 9
    parts = [_text(arg) for arg in args]
    if op == "in":
        return f"{_text(args[0], 5)} IN ({', '.join(parts[1:])})", 4
    if op == "case":
        branches = (f"WHEN {c} THEN {r}" for c, r in zip(parts[:-1:2], parts[1::2], strict=True))
        return f"CASE {' '.join(branches)} ELSE {parts[-1]} END", 9
    if op == "cast":
        return f"CAST({parts[0]} AS {call.type.kind.upper()})", 9
    if op in ("date_part", "date_trunc", "date_diff"):
        parts = [parts[-1], *parts[:-1]]
    return (f"-{_text(args[0], 8)}", 8) if op == "neg" else (f"{op.upper()}({', '.join(parts)})", 9)
