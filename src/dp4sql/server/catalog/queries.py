"""Writes the engine's SQL for the queries that it knows, and refuses the rest."""

from sqlglot import exp

from dp4sql.server.catalog import functions, inference, syntax
from dp4sql.server.catalog.datatypes import TYPES
from dp4sql.server.catalog.names import relation
from dp4sql.server.catalog.scalars import ScalarWriter
from dp4sql.server.catalog.syntax import folded, only, unsupported

_MODIFIERS = ("with_", "order", "limit", "offset")
_JOIN_WORDS = {"NATURAL", "LEFT", "RIGHT", "FULL", "INNER", "OUTER", "CROSS"}


class QueryWriter(ScalarWriter):
    def query(self, node: exp.Expr, is_answer: bool = False) -> str:
        head = self._with(node.args["with_"]) if node.args.get("with_") else ""
        match node:
            case exp.Select():
                body = self._select(node, is_answer)
            case exp.Union() | exp.Intersect() | exp.Except():
                only(node, "this", "expression", "distinct", *_MODIFIERS)
                body = self._set_operation(node, is_answer)
            case exp.Subquery():
                only(node, "this", "alias", *_MODIFIERS)
                body = f"({self.query(node.this, is_answer)})"
            case exp.Values():
                body = self._values(node)
            case _:
                raise unsupported(node)
        return head + body + self._order(node.args.get("order")) + self._limits(node)

    def aggregate(self, node: exp.Expr) -> str:
        if isinstance(node, exp.Window):
            only(node, "this", "partition_by", "order", "over")
            keys = self.listed(node.args.get("partition_by") or ())
            window = f"PARTITION BY {keys}" * bool(keys) + self._order(node.args.get("order"))
            return f"{self.aggregate(node.this)} OVER ({window})"
        if isinstance(node, exp.Filter):
            return f"{self.aggregate(node.this)} FILTER (WHERE {self.scalar(node.expression.this)})"
        if (name := syntax.function_name(node)) not in functions.AGGREGATES:
            raise unsupported(node)
        arguments, order, distinct = list(node.expressions), "", ""
        if arguments and isinstance(arguments[-1], exp.Order):
            order, arguments[-1] = self._order(arguments[-1]), arguments[-1].this
        if arguments and isinstance(arguments[0], exp.Distinct):
            distinct, arguments[:1] = "DISTINCT ", arguments[0].expressions
        if name == "count" and [type(argument) for argument in arguments] == [exp.Star]:
            return "count(*)"
        return f"{name}({distinct}{self.listed(arguments)}{order})"

    def _set_operation(self, node: exp.SetOperation, is_answer: bool) -> str:
        """sqlglot reads a chain from left to right, so only the engine may group it."""
        left, right = (self.query(side, is_answer) for side in (node.this, node.expression))
        return f"{left} {node.key}{' ALL' * (not node.args.get('distinct'))} {right}"

    def _with(self, node: exp.With) -> str:
        only(node, "expressions", "recursive")
        entries = []
        for entry in node.expressions:
            only(entry, "this", "alias", "materialized")
            name = self.names.table(id(entry)) + self._column_list(entry)
            entries.append(f"{name} AS ({self.query(entry.this)})")
        return f"WITH {'RECURSIVE ' * bool(node.recursive)}{', '.join(entries)} "

    def _select(self, node: exp.Select, is_answer: bool) -> str:
        clauses = ("distinct", "expressions", "from_", "joins", "where", "group", "having")
        only(node, *clauses, *_MODIFIERS)
        parts = ["SELECT"]
        if distinct := node.args.get("distinct"):
            keys = distinct.args.get("on")
            parts.append(f"DISTINCT ON {self.scalar(keys)}" if keys else "DISTINCT")
        parts.append(", ".join(self._output(item, is_answer) for item in node.expressions))
        if source := node.args.get("from_"):
            parts.append(f"FROM {self._source(source.this)}{self._joins(node)}")
        elif node.args.get("joins"):
            raise unsupported(node)
        if where := node.args.get("where"):
            parts.append(f"WHERE {self.scalar(where.this)}")
        if group := node.args.get("group"):
            only(group, "expressions")
            parts.append(f"GROUP BY {self.listed(group.expressions)}")
        if having := node.args.get("having"):
            parts.append(f"HAVING {self.scalar(having.this)}")
        return " ".join(parts)

    def _output(self, node: exp.Expr, is_answer: bool) -> str:
        if isinstance(node, exp.Star):
            only(node)
            return "*"
        if isinstance(node, exp.Column) and isinstance(node.this, exp.Star):
            only(node.this)
            return f"{self.qualifier(node)}*"
        value = node.this if isinstance(node, exp.Alias) else node
        is_procedure = inference.evident(value, self.names.types) is TYPES["regproc"]
        sql = self.shown(value) if is_answer and not is_procedure else self.scalar(value)
        is_bare = not isinstance(node, exp.Alias) and isinstance(node, exp.Column)
        if is_bare and not syntax.function_name(node):
            return sql
        return f"{sql} AS {self.names.define(inference.title(node))}"

    def _order(self, node: exp.Expr | None) -> str:
        if not node:
            return ""
        keys = []
        for key in node.expressions:
            only(key, "this", "desc", "nulls_first")
            nulls = "FIRST" if key.args.get("nulls_first") else "LAST"
            keys.append(
                f"{self.scalar(key.this)}{' DESC' * bool(key.args.get('desc'))} NULLS {nulls}"
            )
        return f" ORDER BY {', '.join(keys)}"

    def _limits(self, node: exp.Expr) -> str:
        sql = ""
        limit, offset = node.args.get("limit"), node.args.get("offset")
        if limit and (options := limit.args.get("limit_options")):
            only(options, "rows")
        if isinstance(limit, exp.Fetch):
            sql = f" LIMIT {self.scalar(limit.args.get('count') or exp.Literal.number(1))}"
        elif limit and not isinstance(limit.expression, exp.Var):
            only(limit, "expression")
            sql = f" LIMIT {self.scalar(limit.expression)}"
        return f"{sql} OFFSET {self.scalar(offset.expression)}" if offset else sql

    def _values(self, node: exp.Values) -> str:
        only(node, "expressions", "alias", *_MODIFIERS)
        width = len(node.expressions[0].expressions)
        titles = ", ".join(self.names.define(f"column{n + 1}") for n in range(width))
        return f"SELECT * FROM (VALUES {self.listed(node.expressions)}) AS listed({titles})"

    def _joins(self, node: exp.Expr) -> str:
        sql = ""
        for join in node.args.get("joins") or ():
            only(join, "this", "on", "using", "method", "side", "kind")
            words = [word for word in (join.method, join.side, join.kind) if word]
            if not _JOIN_WORDS.issuperset(words):
                raise unsupported(join)
            condition = ""
            if on := join.args.get("on"):
                condition = f" ON {self.scalar(on)}"
            elif using := join.args.get("using"):
                condition = f" USING ({', '.join(map(self.names.use, using))})"
            joiner = f" {' '.join(words)} JOIN" if words or condition else ","
            sql += f"{joiner} {self._source(join.this)}{condition}"
        return sql

    def _source(self, node: exp.Expr) -> str:
        """The engine takes any subquery in FROM as LATERAL where it has to."""
        match node:
            case exp.Table(this=exp.Identifier()):
                only(node, "this", "db", "catalog", "alias", "joins", "only")
                entry = syntax.definition(node)
                stored = self.names.table(id(entry)) if entry else relation(node).stored
                return stored + self._alias(node, folded(node.this)) + self._joins(node)
            case exp.Table(this=exp.Anonymous()) | exp.Lateral(this=exp.Anonymous()):
                only(node, "this", "alias", "ordinality")
                return self._function(node, folded(node.this.this), node.this.expressions)
            case exp.Unnest() | exp.Lateral(this=exp.Unnest()):
                call = node if isinstance(node, exp.Unnest) else node.this
                return self._function(node, "unnest", call.expressions)
            case exp.Lateral(this=exp.Subquery()):
                only(node, "this", "alias")
                return f"({self.query(node.this)}){self._alias(node)}"
            case exp.Subquery() if _is_nested_join(node):
                only(node, "this", "alias", "joins")
                return f"({self._source(node.this)}){self._alias(node)}{self._joins(node)}"
            case exp.Subquery():
                only(node, "this", "alias", "joins")
                return f"({self.query(node.this)}){self._alias(node)}{self._joins(node)}"
            case exp.Values():
                return f"({self.query(node)}){self._alias(node)}"
        raise unsupported(node)

    def _function(self, node: exp.Expr, name: str, arguments: list[exp.Expr]) -> str:
        calls = [[array] for array in arguments] if name == "unnest" else []
        arrays = [self.call(node, name, each) for each in calls or [arguments]]
        if name not in functions.SET_RETURNING:
            arrays = [f"[{arrays[0]}]"]
        alias = node.args.get("alias")
        title = functions.COLUMN_TITLES.get(
            name, folded(alias.this) if alias and alias.this else name
        )
        columns = ", ".join(f"unnest({rows}) AS {self.names.define(title)}" for rows in arrays)
        call = node.this if isinstance(node.this, exp.Unnest) else node
        if counter := node.args.get("ordinality") or call.args.get("offset"):
            # sqlglot moves the last name of an UNNEST's alias here.
            label = "ordinality" if counter is True or counter.name == "offset" else folded(counter)
            longest = f"greatest({', '.join(f'len({rows})' for rows in arrays)})"
            columns += f", unnest(generate_series(1, {longest})) AS {self.names.define(label)}"
        return f"(SELECT {columns}){self._alias(node, name)}"

    def _alias(self, node: exp.Expr, default: str | None = None) -> str:
        alias = node.args.get("alias")
        name = folded(alias.this) if alias and alias.this else default
        return f" AS {self.names.table(name)}{self._column_list(node)}" if name else ""

    def _column_list(self, node: exp.Expr) -> str:
        alias = node.args.get("alias")
        titles = [self.names.define(folded(column)) for column in alias.columns] if alias else []
        return f"({', '.join(titles)})" if titles else ""


def _is_nested_join(node: exp.Expr) -> bool:
    while isinstance(node, exp.Subquery):
        node = node.this
        if isinstance(node, exp.Subquery) and node.args.get("joins"):
            return True
    return isinstance(node, exp.Table)
