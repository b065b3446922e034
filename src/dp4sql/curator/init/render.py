"""The text of the policy file."""

import textwrap
from collections.abc import Iterable, Iterator

from dp4sql.curator.init.draft import Draft, DraftColumn, DraftKey, DraftPolicy, DraftTable, kept
from dp4sql.curator.init.location import Location
from dp4sql.curator.init.measure import is_unlisted_key, wants_range
from dp4sql.curator.init.value_lists import LEAST_ENTITIES, is_personal
from dp4sql.curator.marks import MARK
from dp4sql.curator.repeated_ids import RepeatedId
from dp4sql.curator.spelling import columns, commented, joined, scalar, visible
from dp4sql.model.schema import Kind
from dp4sql.model.versions import LATEST

PUBLIC = (
    "CONFIRM: these tables are treated as PUBLIC. Any analyst can read every row of them exactly. "
    "If one is about people, remove its `public` labels or give it a policy of its own."
)
UNDECIDED = (
    "DECIDE: these tables may hold people's rows, so they have no label and cannot be queried. If "
    "anyone may read one, label it `public` under `labels`. If an entity owns its rows, declare "
    "that foreign key and label it `delete`. If it is about other people, give it a policy of its "
    "own, as a further --entity does."
)
OWNED = (
    "CONFIRM: an entity points to these tables one to one, so it `owns` them. For analysts they "
    "hold only the rows that an entity points to."
)
AGREEING = (
    "CONFIRM: the keys of these tables are taken to lead to the same entity. A row whose keys lead "
    "to two is left out of every answer, and `dp4sql check` counts those. If they are meant to "
    "differ, as an author and a reader do, remove `single_owner`."
)
_WIDTH = 98


def render(
    draft: Draft, location: Location, from_data: bool, repeated: Iterable[RepeatedId] = ()
) -> str:
    lines = [*_preface(draft, from_data, repeated), "", f"version: {LATEST}"]
    lines += [commented("", location.note)] if location.note else []
    lines += [f"database: {scalar(location.written)}", "", "tables:"]
    for table in draft.tables.values():
        lines += [*_table(table, draft), ""]
    lines.append("policies:")
    for policy in draft.policies:
        lines += [*_policy(policy, draft), ""]
    return "\n".join(lines)


def to_confirm(draft: Draft) -> list[tuple[str, list[str]]]:
    """Headings, each with what it is about."""
    tables = kept(draft.tables).values()
    lists = {
        PUBLIC: map(scalar, draft.public),
        UNDECIDED: (f"{scalar(name)}: {reason}" for name, reason in draft.undecided.items()),
        OWNED: (scalar(key.parent) for table in tables for key in table.keys if key.owns),
        AGREEING: map(scalar, draft.agreeing),
    }
    found = ((heading, list(items)) for heading, items in lists.items())
    return [(heading, items) for heading, items in found if items]


def warnings(repeated: Iterable[RepeatedId]) -> list[tuple[str, list[str]]]:
    return [
        (
            f"WARNING: {found.reason}. If it stands for a person, mend that in one of two ways:",
            [f"draft again with {found.flag}", f"write `{found.setting}` in the policy"],
        )
        for found in repeated
    ]


def _preface(draft: Draft, from_data: bool, repeated: Iterable[RepeatedId]) -> Iterator[str]:
    yield from _paragraph(
        "A draft by `dp4sql init`. This file counts as public: its ranges, value lists and "
        "frequencies set the noise, and analysts can infer them. Run `dp4sql check` after an edit."
    )
    for heading, items in [*warnings(repeated), *to_confirm(draft)]:
        yield from ("#", *_paragraph(heading))
        yield from (commented("", f"    {item}") for item in items)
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
    return [f"# {line}" for line in textwrap.wrap(visible(text), _WIDTH, break_on_hyphens=False)]


def _table(table: DraftTable, draft: Draft) -> Iterator[str]:
    name = scalar(table.name)
    if table.problem:
        yield commented("  ", f"{name} is left out: {table.problem}")
        return
    is_public = table.name in draft.public
    doubt = draft.undecided.get(table.name)
    yield commented(f"  {name}:", "PUBLIC" * is_public, f"no label: {doubt}" if doubt else "")
    yield from (commented("    ", note) for note in table.notes)
    if table.source:
        yield f"    source: {scalar(table.source)}"
    if table.settings:
        yield f"    format: {scalar(table.settings)}"
    if table.primary_key:
        key = columns(table.primary_key)
        yield commented(f"    primary_key: {key}", "a guess from the names" * table.is_key_guessed)
    if table.kept_keys:
        yield "    foreign_keys:"
        yield from (_key(table, key, is_public) for key in table.kept_keys)
    for k in table.keys:
        if k.problem:
            subject = f"The key from {joined(k.columns)} to {scalar(k.parent)}"
            yield commented("    ", f"{subject} is left out: {k.problem}")
    if owners := tuple(owner for owner in table.single_owner if owner in draft.tables):
        yield commented(f"    single_owner: {columns(owners)}", "confirm")
    yield "    columns:"
    yield from (_column(table, column, draft) for column in table.columns.values())


def _key(table: DraftTable, key: DraftKey, is_public: bool) -> str:
    fields = f"columns: {columns(key.columns)}, references: {scalar(key.parent)}"
    if key.max_frequency:
        fields += f", max_frequency: {key.max_frequency}"
    if key.owns:
        fields += ", owns: true"
    is_blank = not (key.max_frequency or key.owns or is_public or table.is_unique(key.columns))
    guess = key.guessed_from and f"a guess from the {key.guessed_from}"
    notes = (guess, "max_frequency: ?" * is_blank, MARK * key.is_measured)
    return commented(f"      - {{{fields}}}", *notes)


def _column(table: DraftTable, column: DraftColumn, draft: Draft) -> str:
    name, is_public = scalar(column.name), table.name in draft.public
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
    elif not column.values and is_unlisted_key(table, column.name, draft):
        blank = "values: [?]"
    origin = "from this public table's rows" if is_public else MARK
    written = scalar(fields if len(fields) > 1 or blank else column.kind.value)
    return commented(f"      {name}: {written}", column.note, blank, origin * column.is_measured)


def _policy(policy: DraftPolicy, draft: Draft) -> Iterator[str]:
    name = scalar(policy.entity)
    subject = f"all rows with any one value of {name} exist, and all that they own"
    if not policy.key:
        subject = f"any one row of {name} exists, and all that it owns"
    yield commented("  ", f"Hides whether {subject}.")
    yield f"  {name}:"
    yield f"    entity: {scalar(policy.key or policy.entity)}"
    agreeing = [n for n in draft.agreeing if policy.entity in draft.tables[n].single_owner]
    if policy.key and agreeing:
        yield f"    single_owner: {scalar(agreeing)}  # confirm"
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
    yield from (f"      # {scalar(name)}: ?" for name in draft.undecided)
