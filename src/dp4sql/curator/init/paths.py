"""Drafts `single_owner` for the tables that reach an entity in several ways."""

from collections import Counter
from contextlib import suppress
from fractions import Fraction

from dp4sql.algebra import nodes
from dp4sql.curator.init.draft import Draft, DraftPolicy
from dp4sql.curator.rows import count
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.verify import violations
from dp4sql.errors import DataError
from dp4sql.model.ownership import Ownership
from dp4sql.model.policy import Label, LabelKind, Policy
from dp4sql.model.schema import Schema
from dp4sql.plan.requirements import Requirement

_MOST_PATHS = 16
"""Each is a chain of joins, in every scan of the table."""
_STRAY_SHARE = Fraction(1, 100)
"""Paths that disagree in more of the rows are meant to differ."""


def declare_single_owners(draft: Draft) -> None:
    """Two keys to one table are two roles, as of a payer and a payee, in all rows below too."""
    for policy in draft.policies:
        ownership = deleting(draft.schema(), policy)
        paths, shared = Counter([policy.entity]), set[str]()
        for name in ownership.tables[1:]:
            parents = [key.references for key in ownership.keys_to_owner(name)]
            paths[name] = sum(paths[parent] for parent in parents)
            if len(ownership.routes[name]) == 1 and shared.isdisjoint(parents):
                continue
            has_roles = len(set(parents)) < len(parents) or not shared.isdisjoint(parents)
            if has_roles or paths[name] > _MOST_PATHS:
                shared.add(name)
            else:
                draft.tables[name].single_owner.append(policy.entity)


def withdraw_untrue(draft: Draft, snapshot: Snapshot) -> None:
    schema = draft.schema()
    for name, table in schema.items():
        for owner in table.single_owner:
            # `measure` notes a table that cannot be read.
            with suppress(DataError):
                if _differ(snapshot, schema, Requirement("single_owner", name, other=owner)):
                    draft.tables[name].single_owner.remove(owner)
                    draft.tables[name].notes.append(f"Its rows lead to more than one {owner}.")


def deleting(schema: Schema, policy: DraftPolicy) -> Ownership:
    labels = dict.fromkeys([policy.entity, *policy.owned], Label(LabelKind.DELETE))
    return Ownership(
        schema, Policy("", policy.entity, Fraction(1), Fraction(1), labels, policy.max_rows)
    )


def _differ(snapshot: Snapshot, schema: Schema, claim: Requirement) -> bool:
    rows = count(snapshot, nodes.scan(schema[claim.table]))
    return any(found > _STRAY_SHARE * rows for _, found in violations(snapshot, schema, [claim]))
