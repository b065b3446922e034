"""The exponential mechanism over tuples, where a tuple's loss is the largest of its parts'."""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from dp4sql.noise.ranks import Choose


def choose_jointly(
    weights: Sequence[Sequence[int]],
    losses: Sequence[Sequence[int]],
    scale: Fraction,
    choose: Choose,
) -> list[int]:
    """An index for each part, in proportion to the product of their weights · exp(-loss / scale).

    The tuples are too many to list. So it draws their loss, and which part is the first to have
    that loss. Given those the parts are independent: earlier ones lose less, later ones no more.
    """
    masses = [Counter[int]() for _ in losses]
    for mass, own_weights, own_losses in zip(masses, weights, losses, strict=True):
        for weight, loss in zip(own_weights, own_losses, strict=True):
            mass[loss] += weight
    below, cases = [0] * len(masses), {}
    for loss in sorted(set().union(*masses)):
        up_to = [less + mass[loss] for less, mass in zip(below, masses, strict=True)]
        for first, mass in enumerate(masses):
            if mass[loss] and (weight := math.prod([*below[:first], *up_to[first + 1 :]])):
                cases[loss, first] = weight * mass[loss]
        below = up_to
    worst, first = list(cases)[choose(list(cases.values()), [loss for loss, _ in cases], scale)]
    chosen = []
    for part, (own_weights, own_losses) in enumerate(zip(weights, losses, strict=True)):
        least, most = (worst if part == first else -math.inf), worst - (part < first)
        allowed = [index for index, loss in enumerate(own_losses) if least <= loss <= most]
        place = choose([own_weights[index] for index in allowed], [0] * len(allowed), scale)
        chosen.append(allowed[place])
    return chosen
