"""A better start for the proof of a cost with no discount.

A first policy that is sure to end may cost thousands of times the value, and every branch that the
search misses inherits that. It may also take long to find. Then a `Recovery` runs beside the
search, which begins again from the closed controller if that is already the better.
"""

from collections.abc import Iterator

import numpy as np

from rpomdp.policy.plan_values import PlanArrays
from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.planner import Planner, Request
from rpomdp.solvers.valuing.recovery import Recovery

FIRST_WORK = 10**8  # most small problems are solved by then
TRY_WORK = 2 * 10**9  # half a second. Each later try has half as much again.
# Of the price, in units of the largest cost in the MDP. The cheapest that works gives the best
# controller, so each try that finds nothing is followed by a dearer one.
_DEARNESS, _DEARER, _TRIES = 16.0, 3.0, 4
_POOR = 4.0  # times that price: a first policy that loses less is good enough
_SHARE = 4  # times the search's work, most of which a better fallback makes needless


class GoalPlanner(Planner):
    """For a model that must end its runs, or that has only costs."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self._tries: Iterator[PlanArrays | None] | None = self._closed_controllers()
        self._recovering = 0  # the work on that

    def step(self) -> None:
        if self._tries is None or _SHARE * (self.work - FIRST_WORK) <= self._recovering:
            super().step()
            return
        try:
            found = next(self._tries)
        except StopIteration:
            self._tries = None
            return
        if found is not None and self.begin_again(found):
            self._tries = None

    def _closed_controllers(self) -> Iterator[PlanArrays | None]:
        """It yields after each round."""
        first, ground = self.first, self.groundwork
        assert first is not None and first.long_run is not None and ground is not None
        values = first.q.max(axis=1)[self.problem.regions.state]
        largest, loss = float(np.abs(values).max()), float((values - self.fallback_values()).mean())
        if not 0 < _POOR * _DEARNESS * largest < loss:
            return
        search, dearness, budget = None, _DEARNESS, float(TRY_WORK)
        for _ in range(_TRIES):
            if search is None or search.gives_up:
                search = Recovery(self.problem, ground, first.q, first.long_run, dearness)
                dearness *= _DEARER
            earlier, end = self._recovering - search.work, search.work + budget
            while search.work < end:
                search.step()
                self._recovering = earlier + search.work
                yield None
            found, budget = search.close(), 1.5 * budget
            self._recovering = earlier + search.work
            yield found
