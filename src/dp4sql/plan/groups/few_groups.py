"""Tells which side of an inner grouping the noise belongs on, when the outer would clip or rank.

Thresholds and ranks need many rows, so a few groups are better released themselves. Many groups, or
one for each entity, are small: noise would swamp them, and bias whatever is computed from them.
"""

import math

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Node, walk
from dp4sql.analysis.derivation import Analysis
from dp4sql.plan.steps import Release, Run

FEW_BINS = 300


def has_a_group_per_entity(view: Node, analysis: Analysis) -> bool:
    entities = {policy.entity for policy in analysis.model.policies.values()}
    return any(
        table in entities and facts.fan_out(frozenset(group.keys), frozenset(columns)) <= 1
        for group in walk(view)
        if isinstance(group, nodes.Group) and group.keys
        for facts in [analysis.facts.of(group.input)]
        for columns, table in facts.references
    )


def has_few_bins(release: Release, run_public: Run | None, most: int) -> bool:
    """From declarations if they suffice, and otherwise from public data."""
    if release.selection:
        return False
    parts = set(walk(release.bins))
    if math.prod(len(part.rows) for part in parts if isinstance(part, nodes.Values)) > most:
        return False
    if not any(isinstance(part, nodes.Scan) for part in parts):
        return True
    return bool(run_public and len(run_public(nodes.Sort(release.bins, (), most + 1))) <= most)
