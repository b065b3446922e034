import pytest

from tests.release import shop
from tests.server.support import serving


@pytest.fixture
def server(tmp_path):
    """The shop, with a fresh ledger."""
    with serving(shop.make(tmp_path)) as site:
        yield site


@pytest.fixture
def mall(tmp_path):
    """The policy file of a shop in which `SLOW` is slow."""
    return shop.make(tmp_path, stores=200)
