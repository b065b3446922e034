"""Decides which of the tables that no entity owns are public. In doubt, one gets no label."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dp4sql.curator import vocabulary
from dp4sql.curator.init.draft import Draft, DraftKey, DraftTable, kept
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.init.owners import owned_views
from dp4sql.curator.init.people import is_of_persons, personal_sign
from dp4sql.curator.init.value_lists import LEAST_ENTITIES
from dp4sql.curator.spelling import scalar
from dp4sql.model.schema import Kind

_CAPTION = re.compile(r"(name|title|label|description|desc|code|abbr)$")
_UPKEEP = re.compile(r"update|modif|change")
"""When a row was last written says nothing of what it is about."""
_ENOUGH_ROWS = 10


class _Use(NamedTuple):
    """How one foreign key uses the rows of its parent."""

    child: str
    rows: int
    """Those that it names."""
    sharing: float
    """How many entities name one of those on average; how many rows, if the child has no owner."""


def decide_labels(draft: Draft, evidence: Evidence) -> None:
    rest = [table for table in kept(draft.tables).values() if not draft.owners(table.name)]
    doubts = _private_ties(draft)
    uses: dict[str, list[_Use]] = {}
    for table in (table for table in rest if table.name not in doubts):
        uses[table.name] = list(_uses(draft, table, evidence))
        doubt = personal_sign(table, evidence) or _belonging(draft, table, uses[table.name])
        if table.name in evidence.unreadable:
            doubt = "its rows could not be read"
        if doubt:
            doubts[table.name] = doubt
    while more := [
        table.name
        for table in rest
        if table.name not in doubts and table.name not in draft.public
        if _is_list(draft, table, uses[table.name]) or _is_link(draft, table, evidence)
    ]:
        draft.public += more
    draft.public.sort(key=list(draft.tables).index)
    for table in (table for table in rest if table.name not in draft.public):
        draft.undecided[table.name] = doubts.get(table.name, "nothing shows that it is a mere list")


def _private_ties(draft: Draft) -> dict[str, str]:
    """A key that cannot be declared still says whose rows these are.

    Nobody knows who owns the rows of a table that is missing or left out. But a table that an
    entity `owns` may hold others' rows too, such as a shop's address.
    """
    links = [(table, key) for table in draft.tables.values() for key in table.keys]
    owned = {name for policy in draft.policies for name in policy.owned}
    missing = {key.parent for _, key in links} - set(kept(draft.tables))
    private = (owned | missing) - {key.parent for _, key in links if key.owns}
    ties = {name: table.doubt for name, table in draft.tables.items() if table.doubt}
    while more := {
        table.name: f"it may belong to {scalar(key.parent)}, through a key that is left out"
        if key.problem
        else f"it belongs to {scalar(key.parent)}, which has no label"
        for table, key in links
        if (key.parent in private or key.parent in ties) and table.name not in {*owned, *ties}
    }:
        ties |= more
    return ties


def _uses(draft: Draft, parent: DraftTable, evidence: Evidence) -> Iterator[_Use]:
    for child in kept(draft.tables).values():
        for key in (key for key in child.kept_keys if key.parent == parent.name):
            rows = evidence.distinct(child.name, key.columns)
            yield _Use(child.name, rows, _users(draft, child.name, key, evidence) / max(rows, 1))


def _users(draft: Draft, child: str, key: DraftKey, evidence: Evidence) -> int:
    if not draft.owners(child):
        return evidence.profile(child, key.columns[0]).present
    views = owned_views(draft, child)
    return min((evidence.count(child, view.by_owner(key.columns)) for view in views), default=0)


def _belonging(draft: Draft, table: DraftTable, uses: list[_Use]) -> str:
    """Why its rows seem to be particular people's, though they hold nothing personal."""
    entities = {policy.entity for policy in draft.policies}
    entities |= {
        n for p in draft.policies for n, c in p.key.items() if draft.tables[n].is_unique(c)
    }
    for use in () if vocabulary.names_places(table.name) else uses:
        # Goods may sell once or twice each. What a few entities point to, as a home, is theirs.
        least = 1.05
        if use.child in entities:
            least = 2 if vocabulary.names_list(table.name) else LEAST_ENTITIES
        is_telling = use.rows >= (_ENOUGH_ROWS if _has_caption(table) else _ENOUGH_ROWS // 2)
        if draft.owners(use.child) and is_telling and use.sharing < least:
            return f"few of its rows are shared by several entities, through {scalar(use.child)}"
    for key in table.keys:
        parent = draft.tables[key.parent]
        if parent is table or not is_of_persons(parent):
            continue
        # A book has an author, and a shop a manager who works there. A car is its driver's.
        is_workplace = any(other.parent == table.name for other in parent.keys)
        if table.is_unique(key.columns) or not (is_workplace or _has_caption(table)):
            return f"its rows may be about the people in {scalar(parent.name)}"
    return ""


def _is_list(draft: Draft, table: DraftTable, uses: list[_Use]) -> bool:
    """Whether it is looked up, and either named as lists are or widely shared.

    A mere link, or a table without a label, vouches only for what is plainly a list.
    """
    has_caption, is_named = _has_caption(table), vocabulary.names_list(table.name)
    if _dates(table) and not has_caption:
        return False
    for use in uses:
        if draft.owners(use.child):
            is_list = is_named or use.sharing >= (2 if has_caption else 3)
        elif use.child in draft.public and not _only_links(draft.tables[use.child]):
            is_list = is_named or use.sharing >= 3 or (has_caption and use.sharing > 1.05)
        else:
            is_list = is_named and has_caption and _parents_are_public(draft, table)
        if is_list:
            return True
    return False


def _is_link(draft: Draft, table: DraftTable, evidence: Evidence) -> bool:
    """Whether it only pairs rows of public tables, as films with their genres."""
    if not (_only_links(table) and _parents_are_public(draft, table)):
        return False
    columns = tuple(name for key in table.keys for name in key.columns)
    rows = evidence.count(table.name)
    return table.is_unique(columns) or 0 < rows == evidence.distinct(table.name, columns)


def _only_links(table: DraftTable) -> bool:
    rest = (name for name in table.columns if not table.is_key(name))
    return len(table.keys) > 1 and all(_UPKEEP.search(name.lower()) for name in rest)


def _parents_are_public(draft: Draft, table: DraftTable) -> bool:
    return all(key.parent in (*draft.public, table.name) for key in table.keys)


def _has_caption(table: DraftTable) -> bool:
    own = vocabulary.singulars("".join(vocabulary.core(table.name)))
    names = {"".join(vocabulary.words(name)): c.kind for name, c in table.columns.items()}
    return any(n in own or (kind is Kind.TEXT and _CAPTION.search(n)) for n, kind in names.items())


def _dates(table: DraftTable) -> list[str]:
    """A dated row without a caption records that something happened."""
    dated = (n for n, c in table.columns.items() if c.kind in (Kind.DATE, Kind.TIMESTAMP))
    return [name for name in dated if not _UPKEEP.search(name.lower())]
