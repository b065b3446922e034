"""Free means unread: what is released without noise is read through this gate.

It holds the names in a view against the curator's labels, and trusts no rule of the calculus. So
no slip in a rule or an engine, and no clock, can leak through a free answer.
"""

from dp4sql.algebra.lineage import names_read
from dp4sql.algebra.nodes import Node, Row
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection
from dp4sql.plan.steps import Run


def gated(run: Run, model: Model) -> Run:
    protection = Protection(model)

    def run_public(view: Node) -> list[Row]:
        for table, columns in names_read(view):
            if not protection.is_public(table, columns):
                raise QueryError(
                    f"this would read private data of {table} without noise",
                    "That is a fault in DP4SQL's planner. Word the query in another way.",
                )
        return run(view)

    return run_public
