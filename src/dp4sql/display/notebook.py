"""Results and explanations as HTML, for notebooks. All text is escaped."""

from collections.abc import Sequence
from html import escape
from typing import Any

from dp4sql.display.table import cell_texts, printable

# Notebooks typeset text between dollar signs, except under these classes.
_OPEN = '<div class="tex2jax_ignore mathjax_ignore">'


def table_html(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    intervals: Sequence[Sequence[Any]],
    noisy: Sequence[bool],
    notes: Sequence[str],
) -> str:
    head = "".join(f"<th>{escape(printable(name))}</th>" for name in columns)
    by_column = map(cell_texts, zip(*rows, strict=True), zip(*intervals, strict=True), noisy)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in zip(*by_column, strict=True))
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f"{_OPEN}{table}<p><small>{escape(' '.join(notes))}</small></p></div>"


def tree_html(text: str) -> str:
    return f'{_OPEN}<pre style="line-height: 1.25; overflow-x: auto">{escape(text)}</pre></div>'


def _cell(parts: tuple[str, str]) -> str:
    text, margin = map(escape, parts)
    return f"<td>{text}" + f'<span style="opacity: 0.6">{margin}</span>' * bool(margin) + "</td>"
