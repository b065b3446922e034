"""Finds the tables that an entity points to one to one, such as its address, and so owns."""

from dp4sql.algebra.frequency import without_nulls
from dp4sql.curator import vocabulary
from dp4sql.curator.init.draft import Draft, DraftKey, DraftTable, kept
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.init.people import personal_sign

_LEAST_ROWS = 10
"""Fewer entities may each have another row of a mere list by chance."""


def own_parents(draft: Draft, evidence: Evidence) -> None:
    for policy in (policy for policy in draft.policies if not policy.key):
        table = draft.tables[policy.entity]
        for key in table.kept_keys if table.primary_key else ():
            parent = draft.tables[key.parent]
            if key.problem or draft.owners(parent.name):
                continue
            if _is_one_to_one(table, key, parent, evidence):
                key.owns, key.max_frequency = True, None
                _leave_out_other_keys(draft, key, table.name)
                for owner in draft.owners(table.name):
                    owner.owned.append(parent.name)


def _is_one_to_one(table: DraftTable, key: DraftKey, parent: DraftTable, rows: Evidence) -> bool:
    if key.max_frequency == 1 or table.is_unique(key.columns):
        return True
    scan = rows.scan(table.name)
    pointing = rows.count(table.name, without_nulls(scan, scan.named(key.columns)))
    if pointing != rows.distinct(table.name, key.columns) or vocabulary.names_places(parent.name):
        return False
    if pointing >= _LEAST_ROWS:
        return 2 * pointing >= rows.count(parent.name) or bool(personal_sign(parent, rows))
    return pointing > 0 and vocabulary.names_records(parent.name)


def _leave_out_other_keys(draft: Draft, owning: DraftKey, entity: str) -> None:
    for table in kept(draft.tables).values():
        for key in table.kept_keys:
            if key.parent == owning.parent and key is not owning:
                key.problem = f"for analysts, that table holds only the rows that {entity} owns"
