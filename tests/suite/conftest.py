"""One suite for every engine."""

import pytest


@pytest.fixture(
    scope="session", params=["duckdb", "postgres", pytest.param("spark", marks=pytest.mark.spark)]
)
def backend(request):
    return request.getfixturevalue(request.param)
