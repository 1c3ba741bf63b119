"""A better start for the proof of a cost with no discount.

A first policy that is sure to end may cost thousands of times the value, and every branch that the
search misses inherits that. It may also take long to find. Then a `Recovery` runs beside the
search, which begins again from the closed controller if that is already the better.
"""

from collections.abc import Iterator

import numpy as np

from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.planner import Planner, Request
from rpomdp.solvers.valuing.recovery import Recovery

FIRST_SECONDS = 0.3  # of the search, in which most small problems are solved
TRY_WORK = 2 * 10**9  # about half a second
# Of the price, in units of the largest cost in the MDP. The cheapest that works gives the best
# controller, so each try that finds nothing is followed by a dearer one.
_DEARNESS, _DEARER = 16.0, 3.0
_TRIES, _LONGER = 5, 1.5  # each has so many times the work of the last, and that much less share
POOR = 4.0  # times the first price: a first policy that loses less is good enough


class GoalPlanner(Planner):
    """For a model that must end its runs, or that has only costs."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self._tries: Iterator[float] | None = self._recover()
        self._credit = -FIRST_SECONDS  # seconds of the search that the tries have yet to match

    def step(self) -> None:
        run, has_groundwork = self.problem.run, self.groundwork is not None
        began = run.seconds
        if self._tries is None or self._credit <= 0:
            super().step()
            self._credit += (run.seconds - began) * has_groundwork
        elif self._has_poor_fallback() and (effort := next(self._tries, None)) is not None:
            self._credit -= effort * (run.seconds - began)
        else:
            self._tries = None

    def _has_poor_fallback(self) -> bool:
        values = self.first_bounds().q.max(axis=1)[self.problem.regions.state]
        loss = float((values - self.fallback_values()).mean())
        return 0 < POOR * _DEARNESS * float(np.abs(values).max()) < loss

    def _recover(self) -> Iterator[float]:
        """After each part of its work, it yields that try's work in units of the first's."""
        first, ground = self.first_bounds(), self.groundwork
        assert first.long_run is not None and ground is not None
        search, dearness = None, _DEARNESS
        for effort in _LONGER ** np.arange(_TRIES):
            if search is None or search.gives_up:
                search = Recovery(self.problem, ground, first.q, first.long_run, dearness)
                dearness *= _DEARER
            end = search.work + effort * TRY_WORK
            while search.work < end:
                search.step()
                yield effort
            for found in search.close():
                if found is not None and self.begin_again(found):
                    return
                yield effort
