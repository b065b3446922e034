"""Expressions as Spark SQL that cannot raise on any row."""

from dp4sql.algebra.expressions import Call
from dp4sql.algebra.types import Type
from dp4sql.engines.emit.scalars import Scalars
from dp4sql.engines.spark import numbers, texts, times
from dp4sql.engines.spark.casts import cast_sql
from dp4sql.engines.spark.values import carrier, literal_sql
from dp4sql.model.schema import Kind, Value

_OPERATORS = numbers.OPERATORS | texts.OPERATORS | times.OPERATORS


class SparkScalars(Scalars):
    def type(self, of: Type) -> str:
        return carrier(of)

    def literal(self, value: Value, of: Type) -> str:
        sql = literal_sql(value, of)
        return self.typed(sql, of) if of.is_exact else sql

    def call(self, call: Call, args: list[str]) -> str:
        if call.op == "cast":
            return cast_sql(args[0], call.args[0].type, call.type)
        if call.op == "in" and call.args[0].type.kind is Kind.FLOAT:
            # A long list becomes a hash set, in which -0.0 is not 0.0.
            args = [f"({arg} + 0D)" for arg in args]
        if call.op not in _OPERATORS:
            return super().call(call, args)
        sql = _OPERATORS[call.op](call, args)
        return numbers.finite(sql) if call.guarded and call.type.kind is Kind.FLOAT else sql
