"""How the upper bound spends a round, where runs are short and where they are long."""

from typing import NamedTuple

from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.neglect import FEW_STATES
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


def tuning_of(problem: Problem, pace: Pace, free_loops: bool) -> Tuning:
    is_long = free_loops or (problem.horizon is not None and pace.steps > _LONG_HORIZON)
    whole = (LONG_RUNS if free_loops else SHORT_RUNS).whole
    whole = FEW_STATES if problem.sizes.max() <= FEW_STATES else whole
    return (LONG_RUNS if is_long else SHORT_RUNS)._replace(whole=whole)
