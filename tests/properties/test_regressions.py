"""Cases that a long run of a property once failed."""

from fractions import Fraction

import pytest

from dp4sql.plan.options import Options
from tests.analysis.support import noiseless
from tests.audit.bank import DELETED


@pytest.mark.parametrize("clip", [False, True])
@pytest.mark.parametrize(("fraction", "nearest"), [(0.2, 1), (0.3, 2), (0.7, 2), (0.8, 4)])
def test_a_continuous_quantile_takes_the_nearest_rank_clipped_or_not(fraction, nearest, clip):
    accounts = [(1, 1, 1), (2, 1, 2), (3, 2, 4)]
    tables = {"client": [(1, 0, False), (2, 0, False)], "account": accounts, "payment": []}
    sql = f"SELECT QUANTILE_CONT(kind, {fraction}) FROM account"
    options = Options(epsilon=Fraction(10**40), clip=clip)

    assert noiseless(DELETED, sql, tables, options=options) == [(nearest,)]
