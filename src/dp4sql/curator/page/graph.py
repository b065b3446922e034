"""Draws one policy's ownership graph as SVG."""

import unicodedata
from collections.abc import Iterator
from html import escape
from itertools import pairwise

from dp4sql.curator.page.layout import Edge, Layout, lay_out
from dp4sql.model.ownership import Ownership
from dp4sql.model.policy import LabelKind, Model
from dp4sql.model.protection import Protection, Status
from dp4sql.model.schema import ForeignKey

_HEIGHT, _PITCH, _MARGIN = 44, 92, 12
_LONGEST_NAME = 28
_EFFECTS = {
    LabelKind.DELETE: ("hidden", "rows hidden"),
    LabelKind.REPLACE: ("replaced", "values hidden"),
    LabelKind.PUBLIC: ("other", "not hidden"),
}


def graph(model: Model, ownership: Ownership) -> str:
    keys: dict[Edge, list[ForeignKey]] = {}
    for name, table in model.tables.items():
        for key in table.foreign_keys:
            keys.setdefault((key.references, name), []).append(key)
    protection = Protection(model)
    roles = {name: _role(model, protection, ownership, name) for name in model.tables}
    widths = {n: max(_width(_short(n)), 6.4 * len(roles[n][1])) + 24 for n in model.tables}
    layout = lay_out(widths, list(keys))
    width = layout.width + 2 * _MARGIN + 30
    height = max(p.layer for p in layout.centres.values()) * _PITCH + _HEIGHT + 2 * _MARGIN
    parts = [
        *_edges(layout, widths, keys, ownership),
        *(_box(name, layout, widths[name], *roles[name]) for name in model.tables),
    ]
    return (
        f'<svg role="img" aria-label="What one {escape(ownership.policy.entity)} owns" '
        f'width="{width:.0f}" viewBox="{-_MARGIN} {-_MARGIN} {width:.0f} {height}">'
        f"{''.join(parts)}</svg>"
    )


def _role(model: Model, protection: Protection, ownership: Ownership, name: str) -> tuple[str, str]:
    """A table's style and caption."""
    if name in ownership.tables:
        style, words = _EFFECTS[ownership.effect(name).kind]
        if not model.tables[name].is_stored:
            return f"{style} entity", "entity: one value"
        if name == ownership.policy.entity:
            return f"{style} entity", f"entity: {words}"
        return style, f"owned: {words}"
    if not model.tables[name].is_stored:
        return "other", "see other policies"
    found = {protection.status(name, c) for c in (None, *model.tables[name].columns)}
    if Status.PROTECTED in found:
        return "other", "see other policies"
    return ("closed", "unprotected") if Status.UNPROTECTED in found else ("public", "public")


def _box(name: str, layout: Layout, width: float, style: str, caption: str) -> str:
    x, layer = layout.centres[name]
    return (
        f'<g class="{style}" transform="translate({x:.0f} {layer * _PITCH})">'
        f"<title>{escape(name)}</title>"
        f'<rect x="{-width / 2:.0f}" width="{width:.0f}" height="{_HEIGHT}" rx="6"/>'
        f'<text class="name" y="19">{escape(_short(name))}</text><text y="35">{caption}</text></g>'
    )


def _edges(
    layout: Layout, widths: dict[str, float], keys: dict[Edge, list[ForeignKey]], owner: Ownership
) -> Iterator[str]:
    def port(edge: Edge, end: int) -> float:
        """Edges that meet at one side of a box fan out, in the order of where they go."""
        beside = (1, -2)[end]
        meeting = [e for e in keys if e[end] == edge[end]]
        meeting.sort(key=lambda e: layout.routes[e][beside].x)
        share = (meeting.index(edge) + 0.5) / len(meeting) - 0.5
        return layout.centres[edge[end]].x + share * widths[edge[end]] * 0.85

    for edge, route in layout.routes.items():
        xs = [port(edge, 0), *(point.x for point in route[1:-1]), port(edge, 1)]
        top, end = route[0].layer * _PITCH + _HEIGHT, route[-1].layer * _PITCH
        path = f"M{xs[0]:.0f} {top + 7}"
        for (a, b), point in zip(pairwise(xs), route[1:], strict=True):
            y = point.layer * _PITCH
            bend = y - (_PITCH - _HEIGHT) // 2
            path += f"C{a:.0f} {bend} {b:.0f} {bend} {b:.0f} {y}"
            path += f"v{_HEIGHT}" if y < end else ""
        owns = edge[0] in owner.tables
        bounds = [f"{key.max_frequency:,}" for key in keys[edge] if key.max_frequency]
        label = f"≤ {' + '.join(bounds)}" if owns and len(bounds) == len(keys[edge]) else ""
        columns = "; ".join(", ".join(key.columns) for key in keys[edge])
        # The label goes on the side that the line does not come from.
        side, anchor = (-6, "end") if xs[-2] > xs[-1] + 12 else (6, "start")
        yield (
            f'<g class="edge{" owns" if owns else ""}"><title>{escape(columns)}</title>'
            f'<path d="{path}"/><path class="tip" d="M{xs[0]:.0f} {top}l-4.5 8h9z"/>'
            f'<text x="{xs[-1] + side:.0f}" y="{end - 5}" text-anchor="{anchor}">{label}</text></g>'
        )


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _width(text: str) -> float:
    """In the monospaced font of names."""
    return sum(14 if unicodedata.east_asian_width(c) in "WF" else 8.5 for c in text)
