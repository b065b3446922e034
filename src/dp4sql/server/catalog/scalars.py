"""Writes the engine's SQL for the expressions that it knows, and refuses the rest."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

from sqlglot import exp

from dp4sql import limits
from dp4sql.errors import QueryError
from dp4sql.server.catalog import functions, inference
from dp4sql.server.catalog.datatypes import BY_OID, TYPES, literal
from dp4sql.server.catalog.names import Names
from dp4sql.server.catalog.operators import BINARY, BY_SIGN, COMPARISONS, UNARY
from dp4sql.server.catalog.syntax import folded, function_name, only, unsupported

_MOST_SQL = 40 * limits.MAX_QUERY_LENGTH
_MOST_PARAMETERS = limits.MAX_TOKENS
_TRIMS = {"LEADING": "ltrim", "TRAILING": "rtrim"}


class ScalarWriter(ABC):
    def __init__(
        self,
        names: Names,
        session: Mapping[str, str],
        param_oids: Sequence[int],
        params: Sequence[object] | None,
    ) -> None:
        """Without `params` the SQL can be described but not run."""
        self.names = names
        self.param_oids = {n: oid for n, oid in enumerate(param_oids, 1) if oid}
        self._session = session
        self._params = params
        self._depth = 0

    @abstractmethod
    def query(self, node: exp.Expr) -> str: ...

    @abstractmethod
    def aggregate(self, node: exp.Expr) -> str: ...

    def scalar(self, node: exp.Expr) -> str:
        self._depth += 1
        if self._depth > limits.MAX_EXPRESSION_DEPTH:
            raise QueryError("an expression is nested too deeply", "Write it more simply.")
        sql = self._scalar(node)
        self._depth -= 1
        return _short(sql)

    def listed(self, nodes: Iterable[exp.Expr], separator: str = ", ") -> str:
        parts, length = [], 0
        for node in nodes:
            parts.append(self.scalar(node))
            if (length := length + len(parts[-1])) > _MOST_SQL:
                break
        return _short(separator.join(parts))

    def shown(self, node: exp.Expr) -> str:
        """As `scalar`, but a `regclass` or its like is a name and not a number."""
        kind = inference.evident(node, self.names.types)
        if kind and inference.is_object_type(kind):
            return functions.object_name(kind.name, self.scalar(node))
        return self.scalar(node)

    def call(self, node: exp.Expr, name: str, arguments: Sequence[exp.Expr]) -> str:
        """For a function that returns a set, an array of it."""
        if name in functions.VARIADIC and arguments:
            return functions.VARIADIC[name].format(all=self.listed(arguments))
        if not (function := functions.FUNCTIONS.get((name, len(arguments)))):
            raise unsupported(node, f"{name[:63]}() with {len(arguments)} argument(s)")
        parts = []
        for argument, kind in zip(arguments, function.parameters, strict=True):
            sql = self.scalar(argument)
            if kind and inference.is_object_type(kind):
                sql = functions.object_oid(kind.name, sql)
            parts.append(f"CAST({sql} AS {kind.engine})" if kind else sql)
        context = {"all": ", ".join(parts), "last": "".join(parts[-1:]), **self._session}
        sql = function.template.format(*parts, **context)
        if name == "generate_subscripts" and self._is_vector(arguments[0]):
            return f"list_transform({sql}, lambda v: v - 1)"
        if name in ("array_lower", "array_upper") and self._is_vector(arguments[0]):
            return f"({sql} - 1)"
        return sql

    def _format(self, node: exp.Expr) -> str:
        pattern, *values = node.expressions or [node]
        parts = re.split("(%.?)", pattern.name)
        marks = [mark for mark in parts[1::2] if mark != "%%"]
        if not pattern.is_string or len(marks) > len(values) or set(marks) - {"%s", "%I"}:
            raise unsupported(node, "format() with more than a constant with %s and %I")
        texts = []
        for part in parts:
            if part == "%I":
                texts.append(self.call(node, "quote_ident", [values.pop(0)]))
            elif part == "%s":
                texts.append(self.shown(values.pop(0)))
            else:
                texts.append(literal(part.replace("%%", "%"), TYPES["text"]))
        return functions.bounded(f"concat({', '.join(texts)})")

    def _is_vector(self, node: exp.Expr) -> bool:
        kind = inference.evident(node, self.names.types)
        return kind is not None and kind.is_vector

    def _scalar(self, node: exp.Expr) -> str:
        name = function_name(node)
        if name in functions.AGGREGATES or isinstance(node, exp.Window | exp.Filter):
            return self.aggregate(node)
        if name == "array" and len(node.expressions) == 1:
            return f"ARRAY({self.query(node.expressions[0])})"
        if name == "format":
            return self._format(node)
        if name:
            sql = self.call(node, name, node.expressions)
            return f"unnest({sql})" if name in functions.SET_RETURNING else sql
        if template := UNARY.get(type(node)):
            return template.format(self.scalar(node.this))
        if type(node) in COMPARISONS and inference.is_quantifier(node.expression):
            return self._quantified(node, COMPARISONS[type(node)])
        if template := BINARY.get(type(node)):
            only(node, "this", "expression", "typed")
            return template.format(self.scalar(node.this), self.scalar(node.expression))
        return self._value(node) or self._predicate(node) or self._special(node)

    def _value(self, node: exp.Expr) -> str | None:
        match node:
            case exp.Null():
                return "NULL"
            case exp.Boolean():
                return "true" if node.this else "false"
            case exp.Literal() if not node.is_string:
                is_number = re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", node.name, re.I | re.A)
                return node.name if is_number else None
            case exp.Literal() | exp.ByteString() | exp.RawString():
                return literal(node.name, inference.expected(node, self.names.types))
            case exp.Parameter() if re.fullmatch("[0-9]{1,5}", node.name):
                return self._parameter(node, int(node.name))
            case exp.Column() if isinstance(node.this, exp.Identifier):
                return self.qualifier(node) + self.names.use(node.this)
            case exp.Array():
                return f"[{self.listed(node.expressions)}]"
            case exp.Tuple() if node.expressions:
                return f"({self.listed(node.expressions)})"
            case exp.Subquery():
                return f"({self.query(node)})"
            case exp.Interval() if isinstance(node.this, exp.Literal):
                return literal(f"{node.name} {node.text('unit')}", TYPES["interval"])
        return None

    def qualifier(self, column: exp.Column) -> str:
        table = column.args.get("table")
        return f"{self.names.table(folded(table))}." if table else ""

    def _parameter(self, node: exp.Expr, number: int) -> str:
        given = _MOST_PARAMETERS if self._params is None else len(self._params)
        if not 0 < number <= given:
            raise QueryError(
                f"no value was given for the parameter ${number}", "Send a value for each one."
            )
        wanted = inference.expected(node, self.names.types)
        kind = BY_OID.get(self.param_oids.setdefault(number, wanted.oid), wanted)
        if self._params is None:
            return literal("" if kind.category in "SZ" else None, kind)
        return literal(self._params[number - 1], kind)

    def _predicate(self, node: exp.Expr) -> str | None:
        match node:
            case exp.And() | exp.Or():
                return f"({self.listed(node.flatten(unnest=False), f' {node.key} ')})"
            case exp.Is() if isinstance(node.expression, exp.Null | exp.Boolean):
                word = "IS NOT" if node.args.get("negate") else "IS"
                return f"({self.scalar(node.this)} {word} {self.scalar(node.expression)})"
            case exp.In():
                only(node, "this", "expressions", "query")
                query = node.args.get("query")
                among = self.query(query) if query else self.listed(node.expressions)
                return f"({self.scalar(node.this)} IN ({among}))"
            case exp.Between():
                only(node, "this", "low", "high")
                ends = self.listed((node.args["low"], node.args["high"]), " AND ")
                return f"({self.scalar(node.this)} BETWEEN {ends})"
            case exp.Exists():
                return f"EXISTS ({self.query(node.this)})"
            case exp.Like() | exp.ILike():
                return self._like(node, r"'\'")
            case exp.Escape(this=exp.Like() | exp.ILike()):
                return self._like(node.this, self.scalar(node.expression))
            case exp.Operator():
                if template := BY_SIGN.get(node.args["operator"].removeprefix("pg_catalog.")):
                    return template.format(self.scalar(node.this), self.scalar(node.expression))
        return None

    def _like(self, node: exp.Expr, escape: str) -> str:
        word = "NOT " * bool(node.args.get("negate")) + node.key
        text, pattern = self.scalar(node.this), self.scalar(node.expression)
        return f"(CAST({text} AS VARCHAR) {word} {pattern} ESCAPE {escape})"

    def _quantified(self, node: exp.Expr, sign: str) -> str:
        left, quantifier = self.scalar(node.this), node.expression
        word = "ALL" if "all" in (quantifier.key, function_name(quantifier)) else "ANY"
        if isinstance(quantifier, exp.Anonymous) and len(quantifier.expressions) != 1:
            raise unsupported(quantifier)
        (among,) = quantifier.expressions or [quantifier.this]
        if isinstance(among, exp.Query):
            return f"({left} {sign} {word} ({self.query(among)}))"
        # The engine takes no subquery in an outer join's condition.
        if (sign, word) in (("=", "ANY"), ("<>", "ALL")):
            return f"({'NOT ' * (word == 'ALL')}list_contains({self.scalar(among)}, {left}))"
        return f"({left} {sign} {word} (SELECT unnest({self.scalar(among)})))"

    def _special(self, node: exp.Expr) -> str:
        match node:
            case exp.Cast():
                return self._cast(node)
            case exp.Case():
                return self._case(node)
            case exp.DPipe():
                parts = map(self.shown, node.flatten(unnest=False))
                return functions.bounded(" || ".join(parts))
            case exp.Collate() if node.expression.name.lower() in ("default", "c", "posix"):
                return self.scalar(node.this)
            case exp.Bracket(expressions=[index]):
                start = " + 1" * self._is_vector(node.this)
                return f"list_extract({self.scalar(node.this)}, {self.scalar(index)}{start})"
            case exp.Dot(this=exp.Paren()) if (field := folded(node.expression)) in ("x", "n"):
                return f"struct_extract({self.scalar(node.this)}, '{field}')"
            case exp.Trim():
                name = _TRIMS.get(node.text("position").upper(), "btrim")
                return self.call(node, name, _parts(node, "this", "expression"))
            case exp.Substring():
                return self.call(node, "substring", _parts(node, "this", "start", "length"))
            case exp.StrPosition():
                return self.call(node, "strpos", _parts(node, "this", "substr"))
            case exp.Extract():
                return self.call(
                    node, "date_part", [exp.Literal.string(node.name), node.expression]
                )
        raise unsupported(node)

    def _cast(self, node: exp.Cast) -> str:
        only(node, "this", "to")
        if not (kind := inference.cast_type(node)):
            raise unsupported(node, f"type {node.to.sql('postgres').lower()[:63]}")
        if inference.is_object_type(kind):
            return (
                f"CAST({functions.object_oid(kind.name, self.scalar(node.this))} AS {kind.engine})"
            )
        value = self.shown(node.this) if kind.category == "S" else self.scalar(node.this)
        if kind.category == "S" and self._is_vector(node.this):
            value = f"array_to_string({value}, ' ')"
        sizes = [size.name for size in node.to.expressions] if not kind.element else []
        if not all(re.fullmatch("[0-9]{1,8}", size) for size in sizes):
            raise unsupported(node)
        if sizes and kind.name == "numeric":
            return f"CAST({value} AS DECIMAL({', '.join(sizes)}))"
        sql = f"CAST({value} AS {kind.engine})"
        return f"left({sql}, {sizes[0]})" if sizes and kind.category == "S" else sql

    def _case(self, node: exp.Case) -> str:
        parts = ["CASE", *map(self.scalar, _parts(node, "this"))]
        for branch in node.args["ifs"]:
            parts += ["WHEN", self.listed((branch.this, branch.args["true"]), " THEN ")]
        parts += (f"ELSE {self.scalar(default)}" for default in _parts(node, "default"))
        return f"({' '.join(parts)} END)"


def _parts(node: exp.Expr, *keys: str) -> list[exp.Expr]:
    return [node.args[key] for key in keys if node.args.get(key)]


def _short(sql: str) -> str:
    if len(sql) > _MOST_SQL:
        raise QueryError("the catalogue query is too large", "Use fewer calls and shorter values.")
    return sql
