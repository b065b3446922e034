"""What values suggest about keys whose names do not say which table they refer to."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import literal
from dp4sql.algebra.functions import call
from dp4sql.curator import rows, vocabulary
from dp4sql.curator.init.draft import DraftKey, DraftTable
from dp4sql.curator.init.evidence import Evidence
from dp4sql.model.schema import Kind

_LEAST_VALUES = 3
_LEAST_FOUND = 0.9
_MANY_VALUES = 20
_NO_CHANCE = 1e-6


class _Match(NamedTuple):
    """The greatest is the likeliest."""

    is_sure: bool
    is_entity: bool
    coverage: float
    parent: str


def key_by_values(
    table: DraftTable,
    column: str,
    parents: Collection[DraftTable],
    entities: Collection[str],
    evidence: Evidence,
) -> DraftKey | None:
    """A key with a `problem` is one that the values allow, but may do so by chance."""
    kind = table.columns[column].kind
    fitting = [
        parent
        for parent in parents
        if parent is not table and [parent.columns[c].kind for c in parent.primary_key] == [kind]
    ]
    if kind not in (Kind.INTEGER, Kind.TEXT):
        return None
    matches = (m for p in fitting for m in _match(table, column, p, p.name in entities, evidence))
    if (best := max(matches, default=None)) is None:
        return None
    problem = "" if best.is_sure else "its values fit, but small numbers may do so by chance"
    return DraftKey((column,), best.parent, guessed_from="values", problem=problem)


def is_same_role(column: str, other: str) -> bool:
    """Whether a column can name the people of a table or column: a `user_id` names no staff."""
    is_staff = vocabulary.names_staff(column)
    return vocabulary.identifies_person(column) and is_staff == vocabulary.names_staff(other)


def are_same_ids(
    evidence: Evidence, ours: tuple[str, str], theirs: tuple[str, str], is_named: bool
) -> bool:
    """Whether two columns, of which neither need hold all the ids, have most of them in common."""
    own = evidence.profile(*ours)
    if not (own.distinct and (is_named or _is_distinctive(own))):
        return False
    if not (other := evidence.profile(*theirs)).distinct:
        return False
    if not (_is_distinctive(own) and _is_distinctive(other)):
        widths = [span[1] - span[0] + 1 for found in (own, other) if (span := _span(found))]
        if not is_named or (widths and 2 * min(widths) < max(widths)):
            return False
    shared = _share_found(evidence, theirs, ours) * other.distinct
    return 2 * shared >= min(own.distinct, other.distinct)


def _share_found(evidence: Evidence, ours: tuple[str, str], theirs: tuple[str, str]) -> float:
    """How many of one column's different values the other has too, from 0 to 1."""
    a, b = (evidence.scan(table) for table, _ in (ours, theirs))
    own, other = a.by_name[ours[1]], b.by_name[theirs[1]]
    both = nodes.Join(rows.distinct(a, (own,)), rows.distinct(b, (other,)), call("eq", own, other))
    return evidence.count(ours[0], both) / max(evidence.profile(*ours).distinct, 1)


def _is_distinctive(found: rows.Profile) -> bool:
    """Whether values like these are unlikely to meet by chance: words, or scattered numbers."""
    if found.distinct < _LEAST_VALUES:
        return False
    if (span := _span(found)) is None:
        return isinstance(found.low, str) and min(len(found.low), len(found.high)) > 1
    density = found.distinct / (span[1] - span[0] + 1)
    return density < 0.5 and density**found.distinct < _NO_CHANCE


def _match(
    table: DraftTable, column: str, parent: DraftTable, is_entity: bool, evidence: Evidence
) -> Iterator[_Match]:
    key = (parent.name, parent.primary_key[0])
    theirs = evidence.profile(*key)
    is_named = _could_name(column, parent, is_entity)
    is_id = is_named or vocabulary.id_stem(column) is not None
    if not (is_id or _is_distinctive(theirs)):
        return
    ours = evidence.profile(table.name, column)
    if ours.distinct < _LEAST_VALUES or _LEAST_FOUND * ours.distinct > theirs.distinct:
        return
    if _share_found(evidence, (table.name, column), key) < _LEAST_FOUND:
        return
    # Of the parent's rows, those between the column's least and greatest value.
    scan = evidence.scan(parent.name)
    ends = (("ge", ours.low), ("le", ours.high))
    between = nodes.where(scan, [call(op, scan.by_name[key[1]], literal(end)) for op, end in ends])
    within = evidence.count(parent.name, between)
    coverage = within / theirs.distinct
    span = _span(ours)
    density = within / (span[1] - span[0] + 1) if span else 0
    is_rare = density < 0.5 and density**ours.distinct < _NO_CHANCE
    if (is_rare and _is_distinctive(theirs)) or (is_named and coverage >= 0.5):
        yield _Match(True, is_entity, coverage, parent.name)
    # Values drawn from all of the parent's rows would reach close to both of its ends.
    elif is_named or (is_id and ours.distinct >= _MANY_VALUES and coverage**ours.distinct > 0.01):
        yield _Match(False, is_entity, coverage, parent.name)


def _could_name(column: str, parent: DraftTable, is_entity: bool) -> bool:
    """As another word for its people does, or the start of its name: `buyer`, `cust_no`, `pid`."""
    stem = vocabulary.id_stem(column)
    if stem and any(word.startswith(stem) for word in vocabulary.core(parent.name)[-1:]):
        return True
    is_people = vocabulary.names_anyone(parent.name) or vocabulary.names_staff(parent.name)
    is_people = is_people or (is_entity and not vocabulary.names_records(parent.name))
    return is_people and is_same_role(column, parent.name)


def _span(found: rows.Profile) -> tuple[int, int] | None:
    """The ends as numbers, unless they are words."""
    ends = [str(found.low), str(found.high)]
    if not all(re.fullmatch(r"-?[0-9]{1,40}", end) for end in ends):
        return None
    low, high = sorted(map(int, ends))
    return low, max(high, low + found.distinct - 1)
