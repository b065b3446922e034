import os

import pytest

from benchmarks import tpch


@pytest.fixture(scope="session")
def queries():
    try:
        return tpch.queries()
    except tpch.Unavailable as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
