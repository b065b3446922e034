import pytest


@pytest.fixture
def path(tmp_path):
    # These characters mean something in the URI by which SQLite is given the path.
    return tmp_path / "a ?#%20.ledger"
