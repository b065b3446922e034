import multiprocessing

import pytest


@pytest.fixture
def path(tmp_path):
    # These characters mean something in the URI by which SQLite is given the path.
    return tmp_path / "a ?#%20.ledger"


@pytest.fixture
def fork():
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    return multiprocessing.get_context("fork")
