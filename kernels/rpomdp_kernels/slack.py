"""Rounding outwards at every step, for runs so long that an allowance at the end would be too wide.

A lower bound gives up a little in each backup, and an upper bound keeps a little. So a loop that
pays nothing lowers a vector, and a controller whose vectors hold cannot circle in one for ever.
"""

from typing import NamedTuple

from rpomdp_kernels.compiling.jit import inline


class Slack(NamedTuple):
    """Both are 0 where the allowance comes at the end."""

    relative: float = 0.0
    absolute: float = 0.0  # for terms of opposite signs, which a relative share does not cover


@inline
def margin(slack: Slack, value: float) -> float:
    return slack.relative * min(abs(value), 1e300) + slack.absolute


@inline
def tightened(slack: Slack, upper: float, computed: float, size: float) -> float:
    """The lower of an upper bound and one just computed from terms of this summed size.

    The old one stays unless it is clearly worse, since it may have been set to break a tie.
    """
    room = margin(slack, size)
    return computed + room if computed + 2 * room < upper else upper
