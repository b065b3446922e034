"""Binds window functions."""

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import unify
from dp4sql.algebra.expressions import QUANTILES, SPREADS, Column, Expr, Literal, literal
from dp4sql.algebra.nodes import Frame, Order
from dp4sql.algebra.types import BIGINT, FLOAT, Type
from dp4sql.errors import QueryError
from dp4sql.sql.aggregates import bind_aggregate
from dp4sql.sql.block import Block
from dp4sql.sql.syntax import Bind, Tree, allow, span, text, title, unsupported, whole_number

_RANKINGS: dict[type[Tree], tuple[str, Type]] = {
    exp.RowNumber: ("row_number", BIGINT),
    exp.Rank: ("rank", BIGINT),
    exp.DenseRank: ("dense_rank", BIGINT),
    exp.PercentRank: ("percent_rank", FLOAT),
    exp.CumeDist: ("cume_dist", FLOAT),
}
_IGNORE_FRAMES = {"ntile", "lag", "lead", *(op for op, _ in _RANKINGS.values())}
_MOST_ROWS = 10**9
_FRAME_REMEDY = "Use ROWS with constant bounds in order, or RANGE without numbers."
_UP_TO_PEERS = Frame("range", None, 0)


def bind_window(tree: exp.Window, block: Block, bind: Bind) -> Expr:
    named = block.windows
    if named is None:
        raise QueryError(
            "a window cannot be used here",
            "Filter on it with QUALIFY, or compute it in a subquery.",
        )
    allow(tree, "this", "partition_by", "order", "spec", "over", "alias")
    clauses = dict(tree.args)
    if tree.alias:
        in_any_case = {name.lower(): window for name, window in named.items()}
        if (base := named.get(tree.alias) or in_any_case.get(tree.alias.lower())) is None:
            raise QueryError(f"there is no window {tree.alias}", "Define it in a WINDOW clause.")
        allow(base, "this", "partition_by", "order", "spec")
        clauses = {**base.args, **{name: part for name, part in clauses.items() if part}}
    block.windows = None
    op, args, result = _function(tree.this, bind)
    partition = tuple(map(bind, clauses.get("partition_by") or ()))
    keys = clauses["order"].expressions if clauses.get("order") else ()
    order = tuple(ordering(key, bind(key.this)) for key in keys)
    block.windows = named
    frame = _frame(clauses["spec"]) if clauses.get("spec") and op not in _IGNORE_FRAMES else None
    if op in ("first_value", "last_value") and (frame or _UP_TO_PEERS).unit == "range":
        frame = _without_peers(
            op, frame or (_UP_TO_PEERS if order else Frame("range", None, None)), tree
        )
    output = Column(title(tree), result)
    block.grow(nodes.Window(block.node, output, op, args, partition, order, frame, span=span(tree)))
    return output


def ordering(key: Tree, expr: Expr) -> Order:
    allow(key, "this", "desc", "nulls_first")
    return Order(expr, bool(key.args.get("desc")), bool(key.args.get("nulls_first")))


def _function(tree: Tree, bind: Bind) -> tuple[str, tuple[Expr, ...], Type]:
    if type(tree) in _RANKINGS:
        allow(tree)
        op, result = _RANKINGS[type(tree)]
        return op, (), result
    if isinstance(tree, exp.Ntile):
        allow(tree, "this")
        return "ntile", (_steps(bind(tree.this or exp.Null()), least=1),), BIGINT
    if isinstance(tree, exp.FirstValue | exp.LastValue):
        value = bind(tree.this)
        return (
            "first_value" if isinstance(tree, exp.FirstValue) else "last_value",
            (value,),
            value.type,
        )
    if isinstance(tree, exp.Lag | exp.Lead):
        offset, default = tree.args.get("offset"), tree.args.get("default")
        values, result = unify([bind(tree.this), bind(default) if default else literal(None)])
        steps = _steps(bind(offset) if offset else literal(1), least=0)
        return tree.key, (values[0], steps, values[1]), result
    aggregate, result = bind_aggregate(tree, bind, bind)
    if aggregate.op in (*SPREADS, *QUANTILES):
        remedy = "Compute it in a subquery with GROUP BY, and join that."
        raise unsupported(tree, "a variance or quantile in a window", remedy)
    if aggregate.distinct:
        raise unsupported(tree, "DISTINCT in a window")
    return aggregate.op, (aggregate.arg,) if aggregate.arg else (), result


def _steps(expr: Expr, least: int) -> Expr:
    if not (
        isinstance(expr, Literal) and type(expr.value) is int and least <= expr.value <= _MOST_ROWS
    ):
        raise QueryError(
            "this window function needs a constant count", f"Use {least} to {_MOST_ROWS:,}."
        )
    return expr


def _frame(spec: exp.WindowSpec) -> Frame:
    allow(spec, "kind", "start", "start_side", "end", "end_side")
    unit = str(spec.args.get("kind")).lower()
    start, end = _frame_end(spec, "start", "preceding"), _frame_end(spec, "end", "following")
    is_backwards = start is not None and end is not None and start > end
    if is_backwards or not (unit == "rows" or (unit == "range" and not start and not end)):
        raise unsupported(spec, f"the frame {text(spec)[:80]}", _FRAME_REMEDY)
    return Frame("rows" if unit == "rows" else "range", start, end)


def _frame_end(spec: exp.WindowSpec, name: str, open_side: str) -> int | None:
    bound, side = spec.args.get(name) or "CURRENT ROW", str(spec.args.get(f"{name}_side")).lower()
    if bound == "CURRENT ROW":
        return 0
    if bound == "UNBOUNDED" and side == open_side:
        return None
    rows = whole_number(bound) if isinstance(bound, Tree) else None
    if rows is None or rows > _MOST_ROWS:
        raise unsupported(spec, f"the frame {text(spec)[:80]}", _FRAME_REMEDY)
    return -rows if side == "preceding" else rows


def _without_peers(op: str, frame: Frame, tree: Tree) -> Frame:
    """Breaking ties changes who a row's peers are, so the end that is read must not be a peer."""
    if (frame.start if op == "first_value" else frame.end) is not None:
        raise unsupported(
            tree, f"{op.upper()} among a row's peers", "Give the window a ROWS frame."
        )
    return frame._replace(unit="rows")
