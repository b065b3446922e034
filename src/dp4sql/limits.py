"""Caps on input. docs/sql.md lists them for users."""

MAX_QUERY_LENGTH = 50_000
MAX_TOKENS = 12_000
MAX_LIST = 10_000
MAX_NESTING = 50
"""Parentheses and CASEs inside one another."""
MAX_EXPRESSION_DEPTH = 100
MAX_PLAN_DEPTH = 150
"""Joins, filters, subqueries and the like on top of one another."""
MAX_EXPANSION = 25_000
"""Operators and values, once aliases and CTEs are written out."""
MAX_TABLES = 64
"""Table references, once CTEs are written out."""
MAX_TEXT_GROWTH = 1_000
"""How many times longer than a stored value an expression can make a text."""
MAX_ROW_WORK = 50_000_000
"""Steps of work on texts, for one row. An engine cannot be interrupted within a row."""
MAX_BINS = 1_000_000
MAX_SERVED_CELLS = 5_000_000
"""In a public read or an answer, for an analyst of the server."""
CELL_TEXT = 100
"""A text counts as one more cell for each so many characters."""
MAX_MEASUREMENTS = 200

MAX_SCALE = 12
"""Digits after a decimal's point. Finer numbers are floats."""
MAX_DECIMAL_DIGITS = 24
"""Digits of a stored or summed decimal. 10^14 such values still add up within 38 digits."""
