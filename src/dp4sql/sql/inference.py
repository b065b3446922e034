"""Guesses the type of a parameter from its surroundings, for clients that ask before they send."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from sqlglot import exp

from dp4sql.algebra.expressions import Literal, is_null_literal, literal
from dp4sql.model.schema import Kind
from dp4sql.sql.functions import COMPARISONS, named_type
from dp4sql.sql.parameters import LIST, Parameters, as_members, constants
from dp4sql.sql.parse import parse
from dp4sql.sql.syntax import Bind, Tree, unwrapped
from dp4sql.sql.times.binder import CAST_ROLES
from dp4sql.sql.times.roles import Role
from dp4sql.sql.times.values import Times, Value, role_of

SAMPLES: dict[Kind | Role, object] = {
    Kind.INTEGER: 1,
    Kind.DECIMAL: Decimal("0.5"),
    Kind.FLOAT: 0.5,  # It may be the fraction of a quantile.
    Kind.TEXT: "2000-01-01",  # It may be cast to a date.
    Kind.BOOLEAN: True,
    Kind.DATE: date(2000, 1, 1),
    Kind.TIMESTAMP: datetime(2000, 1, 1),
    Role.INSTANT: datetime(2000, 1, 1, tzinfo=UTC),
    Role.INTERVAL: timedelta(days=1),
}
_COMPARING = (*COMPARISONS, exp.NullSafeEQ, exp.NullSafeNEQ, exp.Between)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod)
_CHOOSING = (exp.Coalesce, exp.Least, exp.Greatest, exp.Nullif)
_ROUNDING = (exp.Floor, exp.Ceil, exp.Round)
_QUANTILES = (exp.PercentileCont, exp.PercentileDisc, exp.Quantile)
_BY_PARENT: dict[Kind, tuple[type[Tree], ...]] = {
    Kind.BOOLEAN: (exp.And, exp.Or, exp.Not, exp.Where, exp.Having, exp.Join),
    Kind.INTEGER: (exp.Limit, exp.Offset, exp.Fetch, exp.Interval, exp.IntDiv, exp.Mod),
    Kind.FLOAT: (exp.Pow, exp.Sqrt, exp.Ln, exp.Log, exp.Exp, *_ROUNDING, *_QUANTILES),
    Kind.DECIMAL: (*_ARITHMETIC, exp.Neg, exp.Abs, exp.Sign, exp.Trunc, exp.Sum, exp.Avg),
    Kind.TIMESTAMP: (exp.Extract, exp.DateTrunc, exp.TimestampTrunc, exp.DateDiff),
}
_ADDED_TO: dict[Kind | Role, Kind | Role] = {
    Kind.DATE: Kind.INTEGER,
    Kind.TIMESTAMP: Role.INTERVAL,
    Role.INSTANT: Role.INTERVAL,
}
_WORDS: dict[tuple[str, str | int | None], str] = {
    **{(name, "unit"): "day" for name in ("datetrunc", "timestamptrunc", "datediff")},
    **{(name, 0): "day" for name in ("date_part", "datepart")},
    **{(name, "zone"): "UTC" for name in ("attimezone", "datetrunc", "timestamptrunc")},
    **dict.fromkeys([("tochar", "format"), ("to_date", 1), ("unixtotime", "scale")], "YYYY-MM-DD"),
    **dict.fromkeys([("timetostr", "format"), ("date_format", 1)], "%Y"),
    ("timezone", 0): "UTC",
    ("interval", "this"): "1 day",
}
_COUNTS = {
    (exp.Substring, "start"),
    (exp.Substring, "length"),
    (exp.Left, "expression"),
    (exp.Right, "expression"),
    (exp.Round, "decimals"),
    (exp.SplitPart, "part_index"),
}


class SampleParameters(Parameters):
    """Stands in for values that are not known yet. What is bound with it is never run."""

    def __init__(self, kinds: dict[str, Kind | Role]) -> None:
        self.kinds = kinds
        """By name. It gains the ones that are inferred."""
        self._open: set[int] = set()

    def value(self, tree: Tree, bind: Bind, times: Times) -> Value:
        if tree.name not in self.kinds:
            # `$1 IS NULL` says nothing of its type, which another place may.
            if id(tree) in self._open or isinstance(tree.parent, exp.Is):
                return literal(None)
            self._open.add(id(tree))
            self.kinds.setdefault(tree.name, _expected(tree, bind, times) or Kind.TEXT)
        return constants([_sample(tree, self.kinds[tree.name])])["1"]

    def members(self, tree: Tree, like: Kind) -> list[Literal]:
        sample = SAMPLES[self.kinds.setdefault(tree.name + LIST, like)]
        return as_members(constants([sample]).values())


def samples(sql: str, kinds: Sequence[Kind | Role]) -> list[object]:
    """Values for `$1`, `$2` and so on, with which the query can be described."""
    places = {tree.name: tree for tree in parse(sql).find_all(exp.Placeholder)}
    return [_sample(places.get(str(number)), kind) for number, kind in enumerate(kinds, 1)]


def _sample(tree: Tree | None, kind: Kind | Role) -> object:
    return (tree and kind is Kind.TEXT and _word(tree)) or SAMPLES[kind]


def _word(tree: Tree) -> str | None:
    """For a text that names a unit, a zone or a format, or spells an interval."""
    parent = tree.parent
    if isinstance(parent, exp.Cast):
        if parent.is_type("text", "varchar"):
            return _word(parent)
        return "1 day" if parent.is_type("interval") else None
    if isinstance(parent, exp.Anonymous):
        return _WORDS.get((parent.name.lower(), tree.index))
    return _WORDS.get((parent.key, tree.arg_key)) if parent else None


def _expected(tree: Tree, bind: Bind, times: Times) -> Kind | Role | None:
    parent = tree.parent
    if parent is None:
        return None
    if isinstance(parent, exp.Interval) and not parent.args.get("unit"):
        return Role.INTERVAL
    if isinstance(parent, exp.Cast):
        return CAST_ROLES.get(parent.args["to"].this) or named_type(parent.args["to"]).kind
    if _word(tree) and not isinstance(parent, exp.Interval):
        return Kind.TEXT
    if (type(parent), tree.arg_key) in _COUNTS:
        return Kind.INTEGER
    if isinstance(parent, exp.If) and tree.arg_key == "this" and not _subject(parent):
        return Kind.BOOLEAN
    peers = [peer for peer in _peers(tree, parent) if peer is not tree]
    is_arithmetic = isinstance(parent, _ARITHMETIC)
    if is_arithmetic and any(isinstance(unwrapped(peer), exp.Interval) for peer in peers):
        return Kind.TIMESTAMP if isinstance(parent, exp.Add | exp.Sub) else Kind.INTEGER
    if found := _first_kind(peers, bind, times):
        return _ADDED_TO.get(found, found) if isinstance(parent, exp.Add) else found
    passes_on = (exp.Paren, exp.Neg, exp.Case, exp.If, *_ARITHMETIC, *_CHOOSING)
    if isinstance(parent, passes_on) and (outer := _expected(parent, bind, times)):
        return outer
    return next((kind for kind, trees in _BY_PARENT.items() if isinstance(parent, trees)), None)


def _first_kind(trees: list[Tree], bind: Bind, times: Times) -> Kind | Role | None:
    usable = (t for t in trees if not isinstance(t, exp.Any | exp.All | exp.Tuple))
    typed = ((tree, expr) for tree in usable if not is_null_literal(expr := bind(tree)))
    return next((role_of(times.noted(tree)) or expr.type.kind for tree, expr in typed), None)


def _subject(branch: exp.If) -> Tree | None:
    """The x of CASE x WHEN …."""
    return branch.parent.args.get("this") if isinstance(branch.parent, exp.Case) else None


def _peers(tree: Tree, parent: Tree) -> Iterator[Tree]:
    """The expressions whose type `tree` has to share."""
    if isinstance(parent, (*_COMPARING, *_ARITHMETIC, *_CHOOSING)):
        yield from parent.iter_expressions()
    elif isinstance(parent, exp.In):
        yield from (parent.this, *parent.expressions[:1])
    elif isinstance(parent, exp.Tuple) and (comparison := parent.parent):
        for row in comparison.iter_expressions():
            if isinstance(row, exp.Tuple):
                yield from row.expressions[tree.index :][:1]
    elif isinstance(parent, exp.If) and tree.arg_key == "this":
        yield from filter(None, [_subject(parent)])
    elif isinstance(parent, exp.If):
        yield from filter(None, [parent.args.get("true"), parent.args.get("false")])
    elif isinstance(parent, exp.Case):
        side = "this" if tree.arg_key == "this" else "true"
        yield from (branch.args[side] for branch in parent.args["ifs"])
        if side == "true":
            yield from filter(None, [parent.args.get("default")])
