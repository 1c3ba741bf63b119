"""The default pruning margin at a finite horizon, where no epsilon says what is small."""

import numpy as np

from rpomdp.common.rows import expected_next
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import ROUNDING, Floats

_OF_REWARDS = 1e-7  # keeps six digits of a value over tens of steps
_LARGEST = 1e-6  # large rewards are still solved to this many units
_OF_VALUE = 1e-5  # matters only where the start is worth under a hundredth of a reward
_FORESIGHT = 30  # steps of the MDP: enough to tell the size of a value


def default_tolerance(model: POMDP, horizon: int, terminal: Floats) -> float:
    """A margin that is small beside each measure of what is at stake.

    ``terminal`` is each state's value when no step is left, costs negated.
    """
    rewards = model.sign * model.rewards
    stakes = [
        _OF_REWARDS * float(np.abs(rewards.max(axis=0)).max()),
        _OF_REWARDS * _typical_difference(rewards),
        _OF_REWARDS * _typical_difference(terminal),
        _OF_VALUE * abs(_observed_value(model, min(horizon, _FORESIGHT), terminal)),
    ]
    return min([_LARGEST, *(stake for stake in stakes if stake > 0)])


def _typical_difference(numbers: Floats) -> float:
    """The median distance of the distinct numbers from their median; a few huge ones count little.

    It is 0 if they are all equal.
    """
    levels = np.unique(numbers)
    centre = levels[len(levels) // 2]
    distances = np.sort(np.abs(levels - centre))
    distances = distances[distances > ROUNDING * abs(centre)]
    return float(distances[(len(distances) - 1) // 2]) if len(distances) else 0.0


def _observed_value(model: POMDP, steps: int, values: Floats) -> float:
    """The start's value in the underlying MDP."""
    for _ in range(steps):
        future = expected_next(model.dynamics, values)
        values = (model.sign * model.rewards + model.discount * future).max(axis=0)
    return float(model.start @ values)
