import pytest

from tests.spark.support import ODD_SETTINGS, settings


@pytest.fixture
def odd_settings(spark):
    with settings(spark.session, ODD_SETTINGS):
        yield
