"""Lists of quantiles. Each is bound as one column per fraction, and gathered in the answer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlglot import exp

from dp4sql.errors import QueryError
from dp4sql.sql.aggregates import QUANTILES, is_aggregate
from dp4sql.sql.ordering import is_all
from dp4sql.sql.scope import Field
from dp4sql.sql.syntax import Tree, allow, matches, span, title, unwrapped, whole_number
from dp4sql.sql.times.roles import Role
from dp4sql.sql.times.zones import Zone

_MOST_FRACTIONS = 101


class Heading(NamedTuple):
    """One column of the answer."""

    name: str
    place: int
    """Among the outputs: its own, or that of its first element."""
    length: int | None = None
    """If it is a list."""
    postgres_type: str | None = None
    """By name, in the `postgres` dialect. Of its elements, if it is a list."""
    role: Role | None = None
    zone: Zone = 0
    """In which its instants are shown."""


class _List(NamedTuple):
    first: str
    """The name of its first element."""
    name: str
    length: int


class Lists:
    """Writes out the lists of the outermost SELECT, in the tree itself.

    A list's first element takes its place, and the others go last, so that positions still hold.
    """

    def __init__(self, tree: Tree) -> None:
        while isinstance(tree, exp.Subquery) and not tree.args.get("order"):
            tree = tree.this
        self._tree, self._lists = tree, list[_List]()
        for entry in list(tree.expressions) if isinstance(tree, exp.Select) else ():
            if fractions := _fractions(entry.unalias()):
                self._write_out(entry, fractions)

    def _write_out(self, entry: Tree, fractions: exp.Array) -> None:
        allow(fractions, "expressions", "bracket_notation")
        if not 1 <= (length := len(fractions.expressions)) <= _MOST_FRACTIONS:
            remedy = f"Give 1 to {_MOST_FRACTIONS} of them."
            raise QueryError(f"this list has {length} fractions", remedy, span(entry))
        name = entry.alias or title(entry)
        if entry.alias:
            self._refuse_readers(name)
        elements: list[exp.Alias] = []
        hole: Tree = fractions
        for number, fraction in enumerate(list(fractions.expressions), start=1):
            hole = hole.replace(fraction)
            label = exp.to_identifier(f"{name}[{number}]", quoted=True)
            elements.append(exp.Alias(this=entry.unalias().copy(), alias=label))
        entry.replace(elements[0])
        for element in elements[1:]:
            self._tree.append("expressions", element)
        self._lists.append(_List(elements[0].alias, name, length))

    def _refuse_readers(self, alias: str) -> None:
        clauses = (self._tree.args.get(clause) for clause in ("having", "qualify", "order"))
        for part in (*self._tree.expressions, *filter(None, clauses)):
            for node in part.dfs(prune=lambda n: is_aggregate(n) or isinstance(n, exp.Query)):
                is_name = isinstance(node, exp.Column) and isinstance(node.this, exp.Identifier)
                if is_name and not node.args.get("table") and matches(node.this, alias):
                    raise _only_shown(alias, node)

    def arranged(self, fields: Sequence[Field]) -> tuple[list[Field], tuple[Heading, ...]]:
        """The outputs with each list's elements together, and the answer's columns."""
        firsts = [found.first for found in self._lists]
        if taken := [
            name for name in firsts if sum(f.name == name for f in fields) > firsts.count(name)
        ]:
            raise QueryError(f"{taken[0]} is the name of a list's element", "Use another alias.")
        width = len(fields) - sum(found.length - 1 for found in self._lists)
        waiting, later = list(self._lists), iter(fields[width:])
        outputs, headings = list[Field](), list[Heading]()
        for field in fields[:width]:
            if waiting and field.name == waiting[0].first:
                _, name, length = waiting.pop(0)
                headings.append(Heading(name, len(outputs), length, role=field.role))
                outputs += [field, *(next(later) for _ in range(length - 1))]
            else:
                headings.append(Heading(field.name, len(outputs), role=field.role))
                outputs.append(field)
        for key in self._order_keys() if self._lists else ():
            _refuse_sorting(key, headings)
        return outputs, tuple(headings)

    def _order_keys(self) -> Iterator[Tree]:
        order = self._tree.args.get("order")
        return (entry.this for entry in (order.expressions if order else ()))


def _fractions(call: Tree) -> exp.Array | None:
    call = unwrapped(call)
    call = call.this if isinstance(call, exp.Filter) else call
    function = call.this if isinstance(call, exp.WithinGroup) else call
    if type(function) not in QUANTILES:
        return None
    second = function.args.get("quantile") or function.args.get("expression")
    given = function.this if isinstance(call, exp.WithinGroup) else second
    return found if given and isinstance(found := unwrapped(given), exp.Array) else None


def _refuse_sorting(key: Tree, headings: Sequence[Heading]) -> None:
    if (place := whole_number(key)) and place > len(headings):
        remedy = f"Use a position from 1 to {len(headings)}."
        raise QueryError(f"there is no column {place}", remedy, span(key))
    for heading in headings if is_all(key) else headings[place - 1 : place] if place else ():
        if heading.length:
            raise _only_shown(heading.name, key)


def _only_shown(name: str, where: Tree) -> QueryError:
    return QueryError(
        f"{name} is a list, which can only be shown",
        "To sort or compute, write a quantile with one fraction here.",
        span(where),
    )
