"""Stand-ins for the samplers, for tests of what a plan computes."""

from dp4sql.mechanisms.draw import Samplers


def _unchanged(totals, scale):
    return list(totals)


def _least_loss(weights, losses, scale):
    return losses.index(min(losses))


NOISELESS = Samplers(_unchanged, _unchanged, _least_loss)
"""It adds nothing, and chooses the first threshold that clips nobody."""
