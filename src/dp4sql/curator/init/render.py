"""The text of the policy file."""

import textwrap
from collections.abc import Iterator

from dp4sql.curator.init.draft import Draft, DraftColumn, DraftKey, DraftPolicy, DraftTable
from dp4sql.curator.init.location import Location
from dp4sql.curator.init.measure import is_unique, wants_range
from dp4sql.curator.init.spelling import columns, commented, joined, scalar
from dp4sql.curator.init.value_lists import LEAST_ENTITIES, is_personal
from dp4sql.curator.marks import MARK
from dp4sql.model.schema import Kind
from dp4sql.model.versions import LATEST

PUBLIC = (
    "CONFIRM: these tables are treated as PUBLIC. Any analyst can read every row of them exactly. "
    "If one is about people, remove its `public` labels or give it a policy of its own."
)
WITHHELD = (
    "These tables have no label, so they cannot be queried: an entity may own their rows through "
    "a key that is left out. Declare that key and label them `delete`, or label them `public`."
)
AGREEING = (
    "CONFIRM: the keys of these tables are taken to lead to the same entity. A row whose keys lead "
    "to two is left out of every answer, and `dp4sql check` counts those. If they are meant to "
    "differ, as an author and a reader do, remove `single_owner`."
)
_WIDTH = 98
_GUESS = "a guess from the names"


def render(draft: Draft, location: Location, from_data: bool) -> str:
    lines = [*_preface(draft, from_data), "", f"version: {LATEST}"]
    lines += [commented("", location.note)] if location.note else []
    lines += [f"database: {scalar(location.written)}", "", "tables:"]
    for table in draft.tables.values():
        lines += [*_table(table, draft), ""]
    lines.append("policies:")
    for policy in draft.policies:
        lines += [*_policy(policy, draft), ""]
    return "\n".join(lines)


def to_confirm(draft: Draft) -> list[tuple[str, list[str]]]:
    """Headings, each with its tables."""
    lists = [(PUBLIC, draft.public), (WITHHELD, draft.withheld), (AGREEING, draft.agreeing)]
    return [(heading, names) for heading, names in lists if names]


def _preface(draft: Draft, from_data: bool) -> Iterator[str]:
    yield from _paragraph(
        "A draft by `dp4sql init`. This file counts as public: its ranges, value lists and "
        "frequencies set the noise, and analysts can infer them. Run `dp4sql check` after an edit."
    )
    for heading, names in to_confirm(draft):
        yield from ("#", *_paragraph(heading))
        yield from (commented("", f"    {scalar(name)}") for name in names)
    yield "#"
    if from_data:
        yield from _paragraph(
            "Lines marked UNREVIEWED hold values taken from private data, which the guarantee does "
            "not cover. Keep or change each so that it could be published, then delete the mark. "
            f"A marked list holds only values that {LEAST_ENTITIES} or more entities share: GROUP "
            "BY leaves out the others until you add them."
        )
        yield "#"
    yield from _paragraph(
        "A comment with ? is a blank. Fill it in from what is known about the data, and move it "
        "into the braces: `range` for sums, averages and quantiles, `values` for GROUP BY, and "
        "`max_frequency` for the most rows that refer to one parent. Until then counts, sums and "
        "averages are clipped, which biases them, and such a GROUP BY costs `delta` and "
        "withholds its small groups."
    )


def _paragraph(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, _WIDTH)]


def _table(table: DraftTable, draft: Draft) -> Iterator[str]:
    name = scalar(table.name)
    if table.problem:
        yield commented("  ", f"{name} is left out: {table.problem}")
        return
    is_public = table.name in draft.public
    yield commented(f"  {name}:", "PUBLIC" * is_public, "no label" * (table.name in draft.withheld))
    yield from (commented("    ", note) for note in table.notes)
    if table.source:
        yield f"    source: {scalar(table.source)}"
    if table.settings:
        yield f"    format: {scalar(table.settings)}"
    if table.primary_key:
        key = columns(table.primary_key)
        yield commented(f"    primary_key: {key}", _GUESS * table.is_key_guessed)
    if table.kept_keys:
        yield "    foreign_keys:"
        yield from (_key(table, key, is_public) for key in table.kept_keys)
    for k in table.keys:
        if k.problem:
            subject = f"The key from {joined(k.columns)} to {scalar(k.parent)}"
            yield commented("    ", f"{subject} is left out: {k.problem}")
    if table.single_owner:
        yield commented(f"    single_owner: {columns(tuple(table.single_owner))}", "confirm")
    yield "    columns:"
    yield from (_column(table, column, is_public) for column in table.columns.values())


def _key(table: DraftTable, key: DraftKey, is_public: bool) -> str:
    fields = f"columns: {columns(key.columns)}, references: {scalar(key.parent)}"
    if key.max_frequency:
        fields += f", max_frequency: {key.max_frequency}"
    is_blank = not (key.max_frequency or is_public or is_unique(table, key.columns))
    notes = (_GUESS * key.is_guess, "max_frequency: ?" * is_blank, MARK * key.is_measured)
    return commented(f"      - {{{fields}}}", *notes)


def _column(table: DraftTable, column: DraftColumn, is_public: bool) -> str:
    name = scalar(column.name)
    if column.kind is None:
        return commented("      ", f"{name} is left out: {column.note or 'its type is unknown'}")
    fields: dict[str, object] = {"type": column.kind.value}
    if column.kind is Kind.DECIMAL:
        fields["scale"] = column.scale
    if column.nullable:
        fields["nullable"] = True
    if None not in (column.low, column.high):
        fields["range"] = (column.low, column.high)
    if column.values:
        fields["values"] = column.values
    blank = ""
    if wants_range(table, column, is_public):
        ends = ("?" if end is None else scalar(end) for end in (column.low, column.high))
        blank = f"range: [{', '.join(ends)}]"
    elif column.kind is Kind.TEXT and not (column.values or is_public or table.is_key(column.name)):
        blank = "" if is_personal(column.name) else "values: [?]"
    origin = "from this public table's rows" if is_public else MARK
    written = scalar(fields if len(fields) > 1 or blank else column.kind.value)
    return commented(f"      {name}: {written}", column.note, blank, origin * column.is_measured)


def _policy(policy: DraftPolicy, draft: Draft) -> Iterator[str]:
    entity = scalar(policy.entity)
    yield commented("  ", f"Hides whether any one row of {entity} exists, and all that it owns.")
    yield f"  {entity}:"
    yield f"    entity: {entity}"
    yield "    epsilon: 1  # what one query costs; less is more private, and noisier"
    yield "    budget: 10  # what all queries together may cost"
    yield "    delta: 1e-7  # what a GROUP BY costs on top if its groups are not listed"
    yield "    delta_budget: 1e-6  # for all of those; keep it well below 1 / the entities"
    if policy.max_rows:
        yield "    max_rows:"
        yield from (commented(f"      {scalar(t)}: {n}", MARK) for t, n in policy.max_rows.items())
    yield "    labels:"
    yield from (f"      {scalar(name)}: delete" for name in policy.owned)
    yield from (f"      {scalar(name)}: public  # confirm" for name in draft.public)
