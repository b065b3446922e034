"""Ordered quantiles keep their promise on two neighbours, and break it once they are weakened."""

from tests.release import visits
from tests.release.samplers import NOISELESS
from tests.release.test_neighbours import is_broken, weakened, without_post_processing  # noqa: F401
from tests.release.test_ordered_quantiles import BUDGETS, LABELS, planned
from tests.release.visits import REPLACE


@LABELS
def test_the_values_hide_a_person(labels):
    plan = planned("QUANTILE_DISC(age, 0.5), QUANTILE_DISC(age, 0.75)", labels)
    neighbours = [visits.rows([0, 0, 0, 99, *own]) for own in ([99], [0] * (labels is REPLACE))]

    def is_high(answer):
        return answer.rows[0][1] >= 50

    assert not is_broken(plan, neighbours, is_high, times=200)
    # A larger ε for the same charge.
    ((draw, setting),) = plan.spending.settings.items()
    plan.spending.settings[draw] = setting._replace(scale=setting.scale / 1000)
    assert is_broken(plan, neighbours, is_high, times=200)


@BUDGETS
def test_the_intervals_hide_a_person(budget):
    """The low end leaves the range's end once there are rows enough to be sure."""
    plan = planned("MEDIAN(age)", budget=budget)
    noise = "gaussian" if plan.measurements[0].is_gaussian else "laplace"
    quiet = weakened(noise, 1000)._replace(choose=NOISELESS.choose)

    def is_sure(answer):
        return answer.rows[0][1] == 50

    def crowd(size):
        return visits.rows([50] * size)

    enough = next(n for n in range(2, 99) if is_sure(*visits.answers(plan, crowd(n), 1, quiet)))
    neighbours = [crowd(enough), crowd(enough - 1)]
    assert not is_broken(plan, neighbours, is_sure, times=200)
    assert is_broken(plan, neighbours, is_sure, quiet, times=200)
