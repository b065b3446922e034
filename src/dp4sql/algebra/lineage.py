"""Which columns of which tables a view reads, or an expression comes from."""

from collections.abc import Iterable, Iterator

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, columns_of, conjuncts
from dp4sql.algebra.nodes import Node, Scan, walk


def names_read(view: Node) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each table that the view's SQL names, with the columns that it names there, used or not."""
    match view:
        case nodes.Project(input=Scan() as scan) if not view.computed:
            yield scan.table.name, tuple(n for n, c in scan.by_name.items() if c in view.items)
        case Scan():
            yield view.table.name, tuple(view.by_name)
        case _:
            for child in view.inputs:
                yield from names_read(child)


def columns_read(view: Node) -> dict[Scan, list[str]]:
    """For a pruned view: the columns of each scan that it uses."""
    parts = list(walk(view))
    used = view.column_set.union(*(columns_of(part.expressions) for part in parts))
    return _of_scans(parts, used)


def origins(columns: Iterable[Column], view: Node) -> dict[Scan, list[str]]:
    """The stored columns whose values go into these."""
    parts, found = list(walk(view)), set(columns)
    for part in reversed(parts):
        match part:
            case nodes.Project():
                found |= columns_of(e for c, e in part.items.items() if c in found)
            case nodes.Group() | nodes.Attach():
                found |= columns_of(a for c, a in part.aggregates.items() if c in found)
            case nodes.Window() if part.output in found:
                found |= columns_of(part.args)
            case nodes.Union():
                places = [i for i, column in enumerate(part.outputs) if column in found]
                found |= {source[i] for source in part.sources for i in places}
    return {scan: names for scan, names in _of_scans(parts, found).items() if names}


def bounding(columns: Iterable[Column], view: Node) -> dict[Scan, list[str]]:
    """The origins of these columns, and of any that the view's conditions compare them with."""

    def stored(some: Iterable[Column]) -> set[Column]:
        return {c for scan, names in origins(some, view).items() for c in scan.named(names)}

    parts, found = list(walk(view)), stored(columns)
    conditions = [
        *(part.predicate for part in parts if isinstance(part, nodes.Filter)),
        *(part.condition for part in parts if isinstance(part, nodes.Binary)),
    ]
    compared = [stored(c.columns) for condition in conditions for c in conjuncts(condition)]
    while tied := [group for group in compared if group & found and group - found]:
        found = found.union(*tied)
    return origins(found, view)


def _of_scans(parts: list[Node], columns: set[Column] | frozenset[Column]) -> dict[Scan, list[str]]:
    scans = (part for part in parts if isinstance(part, Scan))
    return {scan: [name for name, c in scan.by_name.items() if c in columns] for scan in scans}
