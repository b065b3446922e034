import pytest

from dp4sql.plan import planner


@pytest.fixture(autouse=True)
def on_the_calculus_alone(monkeypatch):
    """The planner distrusts a bound of 0 on private data, which would hide a faulty rule."""
    monkeypatch.setattr(planner, "_read_without_noise", lambda *_: frozenset())
