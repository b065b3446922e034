"""The state of one SELECT while its expressions are bound."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sqlglot import exp

from dp4sql.algebra.expressions import Column, Expr, substitute
from dp4sql.algebra.nodes import Node
from dp4sql.sql.scope import Context, Scope, checked_size
from dp4sql.sql.syntax import Tree


@dataclass
class Block:
    """Binding a subquery or a window grows `node`, so that its value is a column."""

    context: Context
    scope: Scope
    node: Node
    aliases: list[exp.Alias] = field(default_factory=list)
    """Of the select list. Other clauses may use them where no column has the name."""
    windows: Mapping[str, exp.Window] | None = None
    """The named windows. None in clauses that cannot have a window."""
    bound: dict[int, Expr | None] = field(default_factory=dict)
    """By the id of a tree: aggregates, aliased expressions, and None for one being bound."""
    keys: Mapping[Expr, Expr] = field(default_factory=dict)
    """After grouping: the column that holds each key."""
    subquery_keys: Mapping[Tree, Column] = field(default_factory=dict)
    """Keys with a subquery, which binds to a new column each time and so is matched as text."""

    def grow(self, node: Node) -> None:
        self.node = checked_size(node)

    def over_keys(self, expr: Expr) -> Expr:
        return substitute(expr, self.keys) if self.keys else expr
