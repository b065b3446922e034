"""Sorts the tables into owned, public and in doubt."""

from collections.abc import Sequence

from dp4sql.curator.init.draft import Draft, DraftPolicy, Tables, as_schema, kept
from dp4sql.curator.init.guess import suggested_keys
from dp4sql.model.ownership import owned_tables


def labelled(tables: Tables, entities: Sequence[str]) -> Draft:
    schema = as_schema(tables)
    policies = [DraftPolicy(entity, owned_tables(schema, entity)) for entity in entities]
    owned = {name for policy in policies for name in policy.owned}
    undeclared = [(t, key) for t, key in suggested_keys(tables, entities) if t.name not in owned]
    links = [(t, key) for t in tables.values() for key in t.keys] + undeclared
    # A key that cannot be declared still says whose rows these are: they must not become public.
    # Nobody knows who owns the rows of a table that is missing or left out.
    private = owned | {key.parent for _, key in links if key.parent not in schema}
    while more := {table.name for table, key in links if key.parent in private} - private:
        private |= more
    for table, key in undeclared:
        if key.parent in private:
            key.problem = "its name suggests it, but the catalogue does not declare it"
            table.keys.append(key)
    rest = [name for name in kept(tables) if name not in owned]
    public = [name for name in rest if name not in private]
    return Draft(tables, policies, public, [name for name in rest if name in private])
