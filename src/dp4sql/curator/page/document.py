"""Puts the page together. Names and values are escaped where they enter the markup."""

from collections.abc import Iterator
from hashlib import sha256
from html import escape
from importlib.resources import files

from dp4sql.config.loader import Config
from dp4sql.curator.findings import Lines, counted, listed
from dp4sql.curator.marks import marked_lines, without_marked
from dp4sql.curator.page.counts import plain_count
from dp4sql.curator.page.graph import graph
from dp4sql.curator.page.sentences import sentences
from dp4sql.model.ownership import ownerships
from dp4sql.model.policy import LabelKind, Model
from dp4sql.model.protection import Protection, Status
from dp4sql.model.schema import Attribute, Table

OPENING = "<!DOCTYPE html>\n<!-- Written by dp4sql check -->\n"

_MOST_VALUES_SHOWN = 12
_LEGEND = {
    "hidden": ("hidden", "Only noisy totals. Even the existence of a row is hidden."),
    "replaced": ("value hidden", "Only noisy totals. That the row exists is not hidden."),
    "public": ("public", "Any analyst can read it exactly, row by row."),
    "closed": ("unprotected", "Not public, but no policy covers it: it cannot be queried."),
}


def page(config: Config) -> str:
    model, lines, file_name = config.model, Lines(config), config.path.name
    reviewed = without_marked(model, lines)
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    title = f"Privacy policies in {escape(file_name)}"
    body = [
        f"<h1>{title}</h1>",
        *_summary(reviewed, len(marked_lines(lines))),
        *_policies(reviewed),
        *_counts(model, reviewed),
        *_columns(model, reviewed),
        f'<p class="digest">This page describes the file {escape(file_name)} whose SHA-256 is '
        f"<code>{sha256(config.content).hexdigest()}</code>. Any edit changes that.</p>",
        '<div class="sign"><span>Approved by</span><span>Date</span><span>Signature</span></div>',
    ]
    return (
        f'{OPENING}<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>{title}</title><style>\n{style}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _summary(model: Model, marks: int) -> Iterator[str]:
    yield (
        "<p>Analysts send SQL, and get answers with enough random noise to hide what these "
        "policies call private. All policies apply to every query. This page is made from the "
        "policy file alone: it does not say whether the data obeys it.</p>"
    )
    if marks:
        yield (
            f'<p class="notice closed"><b>Not ready to sign.</b> Values on '
            f"{counted(marks, 'line')} of the file were taken from private data and await review. "
            "They are left out here, and no figure below uses them, so the real noise may be "
            "lower.</p>"
        )
    protection, public = Protection(model), []
    for name, table in model.tables.items():
        shown = [c for c in table.columns if protection.status(name, c) is Status.PUBLIC]
        if shown:
            which = "all columns" if len(shown) == len(table.columns) else listed(shown)
            public.append(f"<li><code>{escape(name)}</code>: {escape(which)}</li>")
    if public:
        yield (
            '<div class="notice public"><b>Public: any analyst can read these exactly, row by '
            f"row.</b><ul>{''.join(public)}</ul></div>"
        )
    else:
        yield "<p><b>No column is public.</b></p>"


def _policies(model: Model) -> Iterator[str]:
    for ownership in ownerships(model):
        name = ownership.policy.name
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences(model, ownership))
        yield (
            f"<h2>Policy <code>{escape(name)}</code></h2><ul>{items}</ul>"
            f"<figure>{graph(model.extended, ownership)}<figcaption>Arrows are foreign keys. "
            "Ownership runs down the solid ones; ≤ gives the most rows for each row above."
            "</figcaption></figure>"
        )


def _counts(model: Model, reviewed: Model) -> Iterator[str]:
    yield (
        "<section><h2>The noise in a count</h2><p>A count of all of a table's rows, at the usual "
        "ε, lies this close to the truth 95 times in 100, however large the table is.</p>"
        '<table><tr><th>Table</th><th class="figure">Noise</th><th>Why</th></tr>'
    )
    for name in model.tables:
        noise, detail = plain_count(model, reviewed, name)
        yield (
            f'<tr><td><code>{escape(name)}</code></td><td class="figure">{noise}</td>'
            f"<td>{escape(detail)}</td></tr>"
        )
    yield "</table></section>"


def _columns(model: Model, reviewed: Model) -> Iterator[str]:
    legend = "".join(
        f'<dt class="{style}">{word}</dt><dd>{meaning}</dd>'
        for style, (word, meaning) in _LEGEND.items()
    )
    yield (
        "<section><h2>Every column</h2><p>Columns that are not listed do not exist for analysts."
        f"</p><dl>{legend}</dl></section>"
    )
    protection = Protection(model)
    owning = ownerships(model)
    for name, table in reviewed.tables.items():
        yield f'<table class="columns"><caption><code>{escape(name)}</code></caption>'
        for c, column in table.columns.items():
            by = {o.policy.name: o.effect(name) for o in owning if o.effect(name).hides(c)}
            if by:
                deleted = any(label.kind is LabelKind.DELETE for label in by.values())
                style = "hidden" if deleted else "replaced"
            else:
                style = "public" if protection.status(name, c) is Status.PUBLIC else "closed"
            words = _LEGEND[style][0] + (f" (policy {listed(by)})" if by else "")
            facts = list(_declared(table, column))
            if column != model.tables[name].columns[c]:
                facts.append("bounds await review")
            yield (
                f'<tr class="{style}"><td><code>{escape(c)}</code></td><td>{escape(words)}</td>'
                f"<td>{escape('; '.join(facts))}</td></tr>"
            )
        yield "</table>"


def _declared(table: Table, column: Attribute) -> Iterator[str]:
    yield f"{column.kind}{', may be empty' if column.nullable else ''}"
    if column.name in table.primary_key:
        yield "key"
    yield from (f"refers to {k.references}" for k in table.foreign_keys if column.name in k.columns)
    yield from (f"owns its {k.references}" for k in table.owns if column.name in k.columns)
    if column.written_range:
        yield "{} to {}".format(*column.written_range)
    if column.values:
        more = len(column.values) - _MOST_VALUES_SHOWN
        shown = ", ".join(map(str, column.values[:_MOST_VALUES_SHOWN]))
        yield f"grouped as {shown}{f' and {more:,} more' if more > 0 else ''}"
    if column.max_frequency:
        yield f"at most {counted(column.max_frequency, 'row')} for each value"
