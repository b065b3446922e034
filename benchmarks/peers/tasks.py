"""The queries, rewritten by hand for the peers as counts and sums over one table.

The peers' environments import this, so it uses the standard library alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

Rows = Sequence[Sequence[Any]]

PRE_JOINS = {
    "lines": """
        SELECT o_custkey AS customer, o_orderpriority, l_returnflag, l_linestatus, l_shipmode,
            l_quantity, l_extendedprice, l_discount, l_tax, l_shipdate, l_commitdate, l_receiptdate
        FROM lineitem JOIN orders ON l_orderkey = o_orderkey""",
    "late_orders": """
        SELECT o_custkey AS customer, o_orderpriority, o_orderdate FROM orders
        SEMI JOIN lineitem ON l_orderkey = o_orderkey AND l_commitdate < l_receiptdate""",
    "order_counts": """
        SELECT c_custkey AS customer, COUNT(o_orderkey) AS c_count FROM customer
        LEFT JOIN orders ON c_custkey = o_custkey AND o_comment NOT LIKE '%special%requests%'
        GROUP BY c_custkey""",
}


@dataclass(frozen=True)
class Key:
    sql: str
    values: Sequence[str]


@dataclass(frozen=True)
class Sum:
    sql: str
    low: float
    high: float

    @property
    def largest(self) -> float:
        return max(-self.low, self.high)


@dataclass(frozen=True)
class Task:
    """A peer releases rows of the keys, the sums and the count. `answer` makes the query's rows."""

    pre_join: str
    rows_per_customer: int
    where: str
    keys: dict[str, Key] = field(default_factory=dict)
    sums: dict[str, Sum] = field(default_factory=dict)
    has_count: bool = True
    answer: Callable[[Rows], Rows] = list
    reads_only_lineitem: bool = False

    @property
    def measurements(self) -> int:
        return len(self.sums) + self.has_count

    @property
    def anonymous_source(self) -> str:
        """For a peer that can protect a number of rows without knowing whose they are."""
        return "lineitem" if self.reads_only_lineitem else self.pre_join

    def view(self, source: str, *more_columns: str) -> str:
        """Row by row, in SQL that DuckDB, Spark and Polars all read."""
        keys = (f"CAST({key.sql} AS STRING) AS {name}" for name, key in self.keys.items())
        sums = (f"{total.sql} AS {name}" for name, total in self.sums.items())
        return f"SELECT {', '.join([*more_columns, *keys, *sums])} FROM {source} WHERE {self.where}"

    def aggregation(self, source: str) -> str:
        sums = (f"SUM({name}) AS sum_{name}" for name in self.sums)
        columns = [*self.keys, *sums, *["COUNT(*) AS n"] * self.has_count]
        grouping = f" GROUP BY {', '.join(self.keys)}" if self.keys else ""
        return f"SELECT {', '.join(columns)} FROM {source}{grouping}"


def tasks(tables: dict[str, Any]) -> dict[str, Task]:
    """Every bound comes from `tables`, as declared to DP4SQL, or from the query's own text."""
    line, order = (tables[name]["columns"] for name in ("lineitem", "orders"))
    orders, lines = (tables[t]["foreign_keys"][0]["max_frequency"] for t in ("orders", "lineitem"))
    numbers = ("l_quantity", "l_extendedprice", "l_discount", "l_tax")
    quantity, price, discount, tax = (f"CAST({name} AS DOUBLE)" for name in numbers)
    top_quantity, top_price, top_discount, top_tax = (float(line[n]["range"][1]) for n in numbers)
    middle = top_discount / 2

    def average(column: str, total: float, n: float, centre: float = 0) -> float:
        low, high = line[column]["range"]
        return min(max(centre + total / max(n, 1), low), high)

    def with_averages(rows: Rows) -> Rows:
        return [
            [
                *row,
                average("l_quantity", row[2], n),
                average("l_extendedprice", row[3], n),
                average("l_discount", centred, n, middle),
                n,
            ]
            for *row, centred, n in rows
        ]

    q1 = {
        "pre_join": "lines",
        "rows_per_customer": orders * lines,
        "where": "l_shipdate <= DATE '1998-09-02'",
        "keys": {
            "flag": Key("l_returnflag", line["l_returnflag"]["values"]),
            "status": Key("l_linestatus", line["l_linestatus"]["values"]),
        },
        "reads_only_lineitem": True,
    }
    return {
        "Q1's count": Task(**q1),
        "Q1": Task(
            **q1,
            sums={
                "quantity": Sum(quantity, 0.0, top_quantity),
                "price": Sum(price, 0.0, top_price),
                "discounted": Sum(f"{price} * (1 - {discount})", 0.0, top_price),
                "charge": Sum(
                    f"{price} * (1 - {discount}) * (1 + {tax})", 0.0, top_price * (1 + top_tax)
                ),
                "centred_discount": Sum(f"{discount} - {middle}", -middle, middle),
            },
            answer=with_averages,
        ),
        "Q4": Task(
            "late_orders",
            orders,
            "o_orderdate >= DATE '1993-07-01' AND o_orderdate < DATE '1993-10-01'",
            {"priority": Key("o_orderpriority", order["o_orderpriority"]["values"])},
        ),
        "Q6": Task(
            "lines",
            orders * lines,
            "l_shipdate >= DATE '1994-01-01' AND l_shipdate < DATE '1995-01-01' "
            "AND l_discount BETWEEN 0.05 AND 0.07 AND l_quantity < 24",
            sums={"revenue": Sum(f"{price} * {discount}", 0.0, top_price * 0.07)},
            has_count=False,
            reads_only_lineitem=True,
        ),
        # No line adds to both of Q12's sums, so one count over twice the groups halves the noise.
        "Q12": Task(
            "lines",
            orders * lines,
            "l_shipmode IN ('MAIL', 'SHIP') AND l_commitdate < l_receiptdate "
            "AND l_shipdate < l_commitdate "
            "AND l_receiptdate >= DATE '1994-01-01' AND l_receiptdate < DATE '1995-01-01'",
            {
                "shipmode": Key("l_shipmode", ["MAIL", "SHIP"]),
                "urgency": Key(
                    "CASE WHEN o_orderpriority IN ('1-URGENT', '2-HIGH') "
                    "THEN 'high' ELSE 'low' END",
                    ["high", "low"],
                ),
            },
            answer=_side_by_side,
        ),
        "Q13": Task(
            "order_counts",
            1,
            "c_count >= 0",
            {"placed": Key("c_count", [str(count) for count in range(orders + 1)])},
        ),
    }


def _side_by_side(rows: Rows) -> Rows:
    counts = {(mode, urgency): n for mode, urgency, n in rows}
    return [
        [mode, counts.get((mode, "high"), 0), counts.get((mode, "low"), 0)]
        for mode in {mode for mode, _ in counts}
    ]
