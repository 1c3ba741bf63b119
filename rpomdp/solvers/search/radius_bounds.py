"""Upper bounds for a plan from region-observable models, with the radius grown while that pays.

An oracle never lowers the value, so whatever bounds a region-observable model from above bounds the
real one. Its bounds at the states and at the start are handed down as they improve. Work is shared
by counted operations, not by the clock, so that a run can be repeated.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from rpomdp.errors import MemoryLimitError
from rpomdp.regions.systems import growing_regions, loses_nothing
from rpomdp.solvers.base import Problem, Result
from rpomdp.solvers.search.bracket import regional_search
from rpomdp.solvers.search.roots import plan_roots
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import Floats, Regions

_ENTRY_WORK = 3000  # for each transition, before any regions: a large model has better uses for it
_BUILD_WORK = 300  # to build and first sweep: for each entry, overlap and state of a region
_LEAST_SHARE, _MOST_SHARE = 0.1, 0.5  # of the work on the real model


class RadiusBounds:
    """Grows the radius from 1. ``upper`` is the best bound that it has proved on the value."""

    def __init__(self, problem: Problem, gap: float, known_start: bool) -> None:
        self._problem, self._gap, self._known_start = problem, gap, known_start
        self.radius = 0  # the last that was searched
        self.upper = math.inf
        self.last_value = math.inf  # about the value at the last radius that was finished
        self._next_value = -math.inf  # and a guess at the next one's
        self._work = 0.0
        self._systems: Iterator[tuple[int, Regions]] | None = None
        self._next: tuple[int, Regions] | None = None
        self._search: Search | None = None
        self._handed_down = 0

    def is_due(self, work: int, result: Result) -> bool:
        """Whether it should have the next step, given the work done on the real model."""
        if self._search is None:
            entries = len(self._problem.model.dynamics.target)
            return (
                self._next_value < result.upper
                and self._work + _ENTRY_WORK * entries < _LEAST_SHARE * work
            )
        room = (result.upper - self._search.lower[0]) / (result.upper - result.lower)
        return self._work < min(max(2 * room, _LEAST_SHARE), _MOST_SHARE) * work

    def advance(self, real: Search, result: Result) -> None:
        try:
            if self._search is not None:
                self._search_on(self._search, real, result)
            elif self._next is not None:
                self._build(*self._next)
            else:
                self._look_ahead(real)
        except MemoryLimitError:
            self._search, self._next, self._next_value = None, None, math.inf

    def _look_ahead(self, real: Search) -> None:
        """Find the next regions, and charge for their table before it is built."""
        problem = self._problem
        if self._systems is None:
            self._systems = growing_regions(problem.model, problem.run.memory, self.radius + 1)
        self._next = next(self._systems, None)
        if self._next is None or loses_nothing(problem.model, self._next[1]):
            self._next, self._next_value = None, math.inf
            return
        regions = self._next[1]
        overlap = len(regions.state) / problem.model.n_states
        size = min(float(np.diff(regions.start).mean()), 32.0)
        self._work += _BUILD_WORK * len(real.table.entry_cell) * overlap * size

    def _build(self, radius: int, regions: Regions) -> None:
        model, self._next = self._problem.model, None
        goal = plan_roots(model, regions, self._known_start)
        self._search = regional_search(
            dataclasses.replace(self._problem, regions=regions), goal, self._gap / 4
        )
        self.radius, self._handed_down = radius, 0

    def _search_on(self, search: Search, real: Search, result: Result) -> None:
        before = search.work
        search.probe()
        self._work += search.work - before
        lower, upper = float(search.lower[0]), float(search.upper[0])
        self.upper, gap = min(self.upper, upper), result.upper - result.lower
        closed = upper - lower <= max(
            0.03 * gap, self._gap / 2, 4 * self._problem.rounding.of(lower)
        )
        done = closed or lower > result.upper + 0.1 * gap
        if done or search.work > 1.5 * self._handed_down:
            self._handed_down = search.work
            real.lower_corners(search.q)
        if done:
            # The next radius may gain half of what this one did, and must gain something.
            gain = self.last_value - lower
            self._next_value = lower - gain / 2 + 0.02 * gap
            self.last_value, self._search = lower, None

    def state(self) -> Floats:
        radius = self.radius - (self._search is not None)
        return np.array([radius, self.upper, self.last_value, self._next_value, self._work])

    def restore(self, state: Floats) -> None:
        radius, self.upper, self.last_value, self._next_value, self._work = state.tolist()
        self.radius = int(radius)
