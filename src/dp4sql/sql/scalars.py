"""Binds an expression: resolves its names, and types it."""

from decimal import Decimal, InvalidOperation
from functools import partial

from sqlglot import exp

from dp4sql import limits
from dp4sql.algebra.casts import number
from dp4sql.algebra.expressions import Expr, conjoin, literal
from dp4sql.algebra.functions import boolean, call
from dp4sql.errors import QueryError
from dp4sql.sql import arrays, documents, matching, subqueries
from dp4sql.sql.aggregates import is_aggregate
from dp4sql.sql.block import Block
from dp4sql.sql.functions import COMPARISONS, bind_function
from dp4sql.sql.postgres.meanings import meaning
from dp4sql.sql.postgres.types import Declared, declare, declared, typed
from dp4sql.sql.syntax import (
    Tree,
    allow,
    chained,
    matches,
    public_schema,
    span,
    unsupported,
    unwrapped,
)
from dp4sql.sql.times.binder import TimeBinder
from dp4sql.sql.times.values import in_role, plain, role_of
from dp4sql.sql.windows import bind_window


def bind(tree: Tree, block: Block) -> Expr:
    return block.over_keys(_Binder(block).bind(tree))


def bind_condition(tree: Tree, block: Block) -> Expr:
    """For a place where NULL counts as false, which spares IN the search for NULLs."""
    return block.over_keys(_Binder(block).condition(tree))


def bind_once(tree: Tree, block: Block) -> Expr:
    """For an item of the select list, which other clauses can name again."""
    return block.over_keys(_Binder(block).once(tree))


class _Binder:
    def __init__(self, block: Block) -> None:
        self._block = block
        self._depth = 0
        self._is_postgres = block.context.language.is_postgres
        self._times = block.context.times
        self._time_binder = TimeBinder(self._times, self.bind)

    def bind(self, tree: Tree, truth_only: bool = False) -> Expr:
        block = self._block
        if (known := self._time_binder.ready.get(id(tree))) is not None:
            return known
        if (known := block.bound.get(id(tree))) is not None:
            if is_aggregate(tree):
                self._time_binder.inherit(tree, known)
            return self._typed(tree, known)
        if block.subquery_keys and tree in block.subquery_keys:
            key = next(key for key in block.subquery_keys if key == tree)
            declare(tree, declared(key))
            self._times.note(
                tree, in_role(block.subquery_keys[key], role_of(self._times.noted(key)))
            )
            return block.subquery_keys[tree]
        block.context.count("operators")
        self._depth += 1
        try:
            if self._depth > limits.MAX_EXPRESSION_DEPTH + limits.MAX_NESTING:
                raise QueryError(
                    "this expression is too deep",
                    f"The limit is {limits.MAX_EXPRESSION_DEPTH} operators on top of one another.",
                )
            otherwise = partial(self._in_dialect, tree, truth_only)
            expr = self._typed(tree, self._time_binder.bind(tree, otherwise))
            return boolean(expr) if truth_only else expr
        except QueryError as error:
            error.span = error.span or span(tree)
            raise
        finally:
            self._depth -= 1

    def condition(self, tree: Tree) -> Expr:
        return self.bind(tree, truth_only=True)

    def once(self, tree: Tree) -> Expr:
        bound = self._block.bound
        bound.setdefault(id(tree), None)
        known = bound[id(tree)] = self.bind(tree)
        return known

    def _in_dialect(self, tree: Tree, truth_only: bool) -> Expr:
        own = meaning(tree, self.bind) if self._is_postgres else None
        return own or self._bind(tree, truth_only)

    def _typed(self, tree: Tree, expr: Expr) -> Expr:
        if role := role_of(self._times.noted(tree)):
            declare(tree, Declared(role))
        return typed(tree, expr) if self._is_postgres and not role else expr

    def _bind(self, tree: Tree, truth_only: bool) -> Expr:
        block = self._block
        match tree:
            case exp.Paren():
                return self.bind(tree.this, truth_only)
            case exp.Column(this=exp.Identifier()):
                return self._column(tree)
            case exp.Literal():
                return literal(tree.name) if tree.is_string else _number(tree.name)
            case exp.Null() | exp.Boolean():
                return literal(tree.args.get("this"))
            case exp.Placeholder():
                given = block.context.parameters.value(tree, self.bind, self._times)
                self._times.note(tree, given)
                return plain(given)
            case exp.And() | exp.Or():
                parts = (self.bind(part, truth_only) for part in chained(tree, type(tree)))
                return call(tree.key, *parts)
            case exp.Case() | exp.If():
                return self._case(tree)
            case exp.Is() | exp.NullSafeNEQ():
                return self._is(tree)
            case exp.Between():
                allow(tree, "this", "low", "high")
                value, low, high = (self.bind(tree.args[name]) for name in ("this", "low", "high"))
                return conjoin([call("ge", value, low), call("le", value, high)])
            case exp.In():
                return self._in(tree, truth_only)
            case exp.Exists():
                allow(tree, "this")
                return subqueries.exists(tree.this, block)
            case exp.Subquery():
                return subqueries.scalar(tree, block)
            case exp.Binary(expression=exp.Any() | exp.All() as quantifier) if (
                type(tree) in COMPARISONS
            ):
                op, values = COMPARISONS[type(tree)], self._row(tree.this)
                for_all, rows = isinstance(quantifier, exp.All), quantifier.this
                if arrays.is_array(rows) and len(values) == 1:
                    return arrays.compare(op, values[0], rows, for_all, self.bind, block.context)
                if for_all:
                    return subqueries.for_all(op, values, quantifier.this, block)
                return subqueries.for_any(op, values, quantifier.this, block, truth_only)
            case exp.Window():
                return bind_window(tree, block, lambda part: block.over_keys(self.bind(part)))
            case exp.Any() | exp.All():
                remedy = "Join the conditions with OR or AND."
                raise unsupported(tree, f"{tree.key.upper()} without a comparison", remedy)
            case exp.Star() | exp.Column():
                raise unsupported(tree, "* in an expression", "Name the columns.")
        if matching.is_match(tree):
            return matching.bind_match(tree, self.bind, block.context)
        if isinstance(tree, documents.FIELDS):
            return documents.bind_field(tree, self.bind, block.context.language)
        if is_aggregate(tree):
            raise QueryError(
                "an aggregate cannot be used here",
                "Filter on it with HAVING, or compute it in a subquery.",
            )
        return bind_function(tree, self.bind)

    def _column(self, tree: exp.Column) -> Expr:
        allow(tree, "this", "table", *public_schema(tree))
        block = self._block
        before_aliases = block.scope.levels if self._is_postgres else [block.scope]
        if not tree.table and not any(level.find(tree) for level in before_aliases):
            for alias in block.aliases:
                is_open = block.bound.get(id(alias.this), alias) is None
                if matches(tree.this, alias.alias) and not is_open:
                    value = self.once(alias.this)
                    declare(tree, declared(alias.this))
                    self._times.note(tree, self._times.noted(alias.this))
                    return value
        field = block.scope.resolve(tree)
        declare(tree, field.postgres_type)
        column = field.column
        self._times.note(tree, in_role(column, field.role))
        if column not in block.context.mentions:
            block.context.mentions[column] = span(tree)
        return column

    def _case(self, tree: Tree) -> Expr:
        is_case = isinstance(tree, exp.Case)
        subject = self.bind(tree.this) if is_case and tree.this else None
        parts = []
        for branch in tree.args["ifs"] if is_case else [tree]:
            test = call("eq", subject, self.bind(branch.this)) if subject else None
            parts += [test or self.condition(branch.this), self.bind(branch.args["true"])]
        default = tree.args.get("default" if is_case else "false")
        return call("case", *parts, self.bind(default) if default else literal(None))

    def _is(self, tree: Tree) -> Expr:
        allow(tree, "this", "expression", "negate")
        value = self.bind(tree.this)
        if isinstance(tree, exp.NullSafeNEQ):
            return call("not", call("same", value, self.bind(tree.expression)))
        if isinstance(tree.expression, exp.Null):
            result = call("is_null", value)
        elif isinstance(tree.expression, exp.Boolean):
            result = call("same", boolean(value), self.bind(tree.expression))
        else:
            raise unsupported(tree)
        return call("not", result) if tree.args.get("negate") else result

    def _in(self, tree: exp.In, truth_only: bool) -> Expr:
        allow(tree, "this", "expressions", "query", "field")
        if array := tree.args.get("field"):
            value = self.bind(tree.this)
            return arrays.compare("eq", value, array, False, self.bind, self._block.context)
        values = self._row(tree.this)
        lone = tree.expressions[0] if len(tree.expressions) == 1 else None
        if query := tree.args.get("query") or (lone if isinstance(lone, exp.Values) else None):
            return subqueries.for_any("eq", values, query, self._block, truth_only)
        rows = [self._row(option) for option in tree.expressions]
        if not rows or any(len(row) != len(values) for row in rows):
            raise QueryError(
                "the IN list does not fit its left side", f"List rows of {len(values)}."
            )
        if len(values) == 1:
            return call("in", values[0], *(row[0] for row in rows))
        return call("or", *(subqueries.compare_rows("eq", values, row) for row in rows))

    def _row(self, tree: Tree) -> list[Expr]:
        inner = unwrapped(tree)
        parts = inner.expressions if isinstance(inner, exp.Tuple) and inner.expressions else [tree]
        return [self.bind(part) for part in parts]


def _number(written: str) -> Expr:
    try:
        value = Decimal(written)
    except InvalidOperation:
        raise QueryError(f"{written[:40]} is not a number", "Write it in decimal digits.") from None
    if "e" in written.lower():
        return number(value, exact=False)
    return number(value if "." in written or value.adjusted() > 40 else int(value))
