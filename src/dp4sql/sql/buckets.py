"""WIDTH_BUCKET, written so that its values can be listed whatever the range of its argument."""

from dp4sql.algebra.casts import cast, coerce, unify
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BIGINT, FLOAT
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_BINS
from dp4sql.model.schema import Kind


def width_bucket(value: Expr, start: Expr, end: Expr, buckets: Expr) -> Expr:
    """From 1 to `buckets` between the ends, 0 before `start`, and one more from `end` on."""
    count = buckets.value if isinstance(buckets, Literal) else None
    if type(count) is not int or not 0 < count <= MAX_BINS:
        raise QueryError(
            "WIDTH_BUCKET needs a constant number of buckets", f"Use 1 to {MAX_BINS:,}."
        )
    (value, start, end), like = unify([value, start, end])
    if not like.is_number:
        raise QueryError(f"WIDTH_BUCKET needs numbers, not {like.kind}", "CAST them to numbers.")
    place = _place(value, start, end, buckets)
    inside = call("least", call("greatest", place, literal(1)), buckets)

    def bucket(before: str, past: str) -> Expr:
        outside = call(before, value, start), literal(0), call(past, value, end), literal(count + 1)
        return call("case", *outside, call("is_null", place), literal(None), inside)

    rises, falls = call("lt", start, end), call("gt", start, end)
    if rises == literal(True):
        return bucket("lt", "ge")
    return call("case", rises, bucket("lt", "ge"), falls, bucket("gt", "le"), literal(None))


def _place(value: Expr, start: Expr, end: Expr, buckets: Expr) -> Expr:
    """Decimals are divided without a remainder, so that a boundary is in the right bucket."""
    is_decimal = value.type.kind is Kind.DECIMAL
    if not is_decimal:
        value, start, end = (coerce(number, FLOAT) for number in (value, start, end))
    scaled, width = call("mul", call("sub", value, start), buckets), call("sub", end, start)
    if is_decimal:
        whole = call("div", call("sub", scaled, call("mod", scaled, width)), width)
    else:
        whole = call("floor", call("div", scaled, width))
    return call("add", cast(whole, BIGINT), literal(1))
