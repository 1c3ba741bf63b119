"""How the upper bound spends a round, where runs are short and where they are long."""

from typing import NamedTuple

from rpomdp.solvers.search.pace import Pace
from rpomdp_kernels.search.interpolation import Effort


class Tuning(NamedTuple):
    visiting: float  # of a round's work
    sweeping: float
    ageing: float  # see `prioritise`
    whole: int  # see `Proposing`
    effort: Effort  # its loss is for all steps together


SHORT_RUNS = Tuning(
    visiting=0.05,  # twice as much of either gained nothing
    sweeping=0.04,
    ageing=0.04,  # age alone says little beside the promise of new points
    whole=1,
    # A half or double of any of these changes the bounds very little.
    effort=Effort(loss=0.1, faint=0.002, pricings=5, hope=0.003, longest=256, tie=0.0),
)
# In long runs, gains must travel hundreds of steps, and much of the bound is level.
LONG_RUNS = Tuning(
    visiting=0.2,
    sweeping=0.3,
    ageing=0.6,  # an old row may hold up a whole loop
    whole=64,  # a free loop adds up even the least that dropped masses tell the agent
    # Hundreds of actions may tie there, and one at a time they would take as many rounds.
    # On the level, hope is all that a point has to offer, so it must outweigh what is neglected.
    effort=Effort(loss=0.1, faint=0.01, pricings=3, hope=0.1, longest=256, tie=0.01),
)
_LONG_HORIZON = 100  # steps that matter: tiger at 400 needs LONG_RUNS, mazes at 30 do not


def tuning_of(pace: Pace, horizon: int | None, free_loops: bool) -> Tuning:
    if free_loops:
        return LONG_RUNS
    is_long = horizon is not None and pace.steps > _LONG_HORIZON
    return LONG_RUNS._replace(whole=SHORT_RUNS.whole) if is_long else SHORT_RUNS
