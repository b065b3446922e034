"""What names suggest about keys."""

import re

from dp4sql.curator.init.draft import DraftTable
from dp4sql.curator.vocabulary import core, singulars, words
from dp4sql.model.schema import Kind

EXACT, ABBREVIATED, FIRST = 3, 2, 1
"""How surely a name is a table's own key: `customer_id`, `c_custkey`, or a leading `uid`."""

_ENDING = re.compile(r"(.*?)(uuid|id|key|code|number|num|no)")
_KEY_KINDS = (Kind.INTEGER, Kind.TEXT)


def plain(table: DraftTable, column: str) -> str:
    """Without case, separators, or a prefix that all of the table's columns have, such as `c_`."""
    prefixes = {re.sub(r"(?s)^([^\W_]{1,2}_)?.*", r"\1", name) for name in table.columns}
    has_prefix = len(prefixes) == 1 and len(table.columns) > 1
    return "".join(words(column.removeprefix(prefixes.pop()) if has_prefix else column))


def looks_like_key(table: DraftTable, column: str) -> bool:
    return bool(_ENDING.fullmatch(plain(table, column)))


def key_candidates(table: DraftTable) -> dict[str, int]:
    """Columns that could be the table's own key, likeliest first."""
    found = {}
    for place, column in enumerate(table.columns.values()):
        ending = _ENDING.fullmatch(plain(table, column.name))
        if column.kind not in _KEY_KINDS or not ending:
            continue
        stem = ending[1]
        if stem in _singulars(table.name) or (not stem and ending[2] in ("id", "uuid", "key")):
            found[column.name] = EXACT
        elif len(stem) > 2 and "".join(core(table.name)).startswith(stem):
            found[column.name] = ABBREVIATED
        elif place == 0:
            found[column.name] = FIRST
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def is_generic(name: str) -> bool:
    """`id` in two tables is a coincidence, where `uid` is not."""
    ending = _ENDING.fullmatch(name)
    return bool(ending and not ending[1])


def names_table(table: DraftTable, column: str, parent: str) -> int:
    """How much of `customer`, `CustomerId` or `billing_customer_id` spells the parent's name."""
    name, parts = plain(table, column), words(column)
    tails = {name, *("".join(parts[start:]) for start in range(len(parts)))}
    stems = {ending[1] for tail in tails if (ending := _ENDING.fullmatch(tail))} | {name}
    return max(map(len, stems & _singulars(parent)), default=0)


def _singulars(table: str) -> set[str]:
    return singulars("".join(words(table))) | singulars("".join(core(table)))
