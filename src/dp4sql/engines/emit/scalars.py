"""Expressions as SQL. Each engine supplies whatever it needs so that none can raise on any row."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from decimal import Decimal

from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.types import Type
from dp4sql.model.schema import Kind, Value

_INFIX = {
    **{"and": "AND", "or": "OR", "concat": "||", "same": "IS NOT DISTINCT FROM"},
    **{"eq": "=", "ne": "<>", "lt": "<", "le": "<=", "gt": ">", "ge": ">="},
}
_SAME_EVERYWHERE = ("coalesce", "nullif", "least", "greatest")


def value_text(value: Value) -> str:
    return format(value, "f") if isinstance(value, Decimal) else str(value)


def quoted(text: str) -> str:
    """A standard string constant, in which a backslash is an ordinary character."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Scalars(ABC):
    """`algebra.evaluate` says what an operator computes, and `Call.type` how large it gets."""

    def sql(self, expr: Expr, name: Callable[[Column], str]) -> str:
        if isinstance(expr, Column):
            return name(expr)
        if isinstance(expr, Literal):
            return self.literal(expr.value, expr.type)
        sql = self.call(expr, [self.sql(arg, name) for arg in expr.args])
        # A condition is boolean on every engine, and a planner looks for join keys in it.
        return sql if expr.type.kind is Kind.BOOLEAN else self.typed(sql, expr.type)

    def typed(self, sql: str, of: Type) -> str:
        """In exactly the type that the algebra gave it, whichever the engine would have chosen.

        An engine that widens, narrows or turns to floats compares and raises as the analysis does
        not expect. It drops a cast that changes nothing.
        """
        return f"TRY_CAST({sql} AS {self.type(of)})"

    def scanned(self, sql: str, of: Type) -> str:
        """A stored column, which an engine may have to leave bare."""
        return self.typed(sql, of)

    @abstractmethod
    def type(self, of: Type) -> str: ...

    @abstractmethod
    def literal(self, value: Value, of: Type) -> str: ...

    @abstractmethod
    def call(self, call: Call, args: list[str]) -> str:
        """An engine falls back on this for the operators that are standard and cannot fail."""
        op = call.op
        if op in _INFIX:
            return f"({f' {_INFIX[op]} '.join(args)})"
        if op in _SAME_EVERYWHERE:
            return f"{op.upper()}({', '.join(args)})"
        if op == "in":
            return f"({args[0]} IN ({', '.join(args[1:])}))"
        if op == "case":
            pairs = zip(args[:-1:2], args[1::2], strict=True)
            return f"CASE {' '.join(f'WHEN {c} THEN {r}' for c, r in pairs)} ELSE {args[-1]} END"
        return {"not": "(NOT {})", "is_null": "({} IS NULL)"}[op].format(*args)
