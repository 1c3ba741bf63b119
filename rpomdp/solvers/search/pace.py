"""How far ahead a search looks."""

import math
from typing import NamedTuple

from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Bools, Ints

_DEPTH = 20  # times the steps that matter: what is left after that is lost in the rounding
_DEEPEST = 2**20  # steps, whose path takes some megabytes
_LEAST_STEPS, _MOST_STEPS = 2, 1000  # of a discount: beyond these, the MDP is trivial or slow


class Pace(NamedTuple):
    """It guides the work and decides what may be neglected. No bound depends on it."""

    steps: float  # over which losses add up
    fading: float  # the discount by which trials end
    depth: int  # steps of a trial, at most


class LongRun(NamedTuple):
    """What a search needs to know where the discount does not end its trials or break its loops."""

    steps: float  # that a good run may take
    guide: Ints  # by state: a best action if the state were known, and one that gets somewhere
    stay: float | None  # see `UpperBound`
    has_floor: bool  # whether every policy earns at least 0
    ended: Bools  # by state: whether nothing matters after it


def pace_of(discount: float, horizon: int | None, expected: float = math.inf) -> Pace:
    """``expected`` is the length of a run, where that may be far less than the discount allows."""
    steps = min(1 / (1 - discount) if discount < 1 else math.inf, horizon or math.inf, expected)
    fading = min(discount, 1 - 1 / expected)
    return Pace(steps, fading, int(min(_DEPTH * steps, horizon or math.inf, _DEEPEST)))


def discounted_like(model: POMDP, horizon: int) -> POMDP:
    """With a discount that allows about as many steps as the horizon, or fewer."""
    steps = min(max(horizon, _LEAST_STEPS), _MOST_STEPS)
    return model.with_discount(min(model.discount, 1 - 1 / steps))
