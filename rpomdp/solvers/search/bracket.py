"""Proved bounds on the region-observable value, for regions too large to certify everywhere."""

import math

import numpy as np

from rpomdp.regions.vectors import take
from rpomdp.solvers.base import Problem, Result, State, crude_residual, first_result
from rpomdp.solvers.points.sweeps import Sweeper
from rpomdp.solvers.search.controllers import whole_nodes
from rpomdp.solvers.search.cover import whole_reports
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.roots import joined, known_start_roots, start_roots
from rpomdp.solvers.search.schedule import Schedule
from rpomdp.solvers.search.search import Search, setting_of, settled
from rpomdp_kernels.arrays import Floats, Roots, Vectors

_FIRST_SWEEPS = 60  # at most, before trials: a small model settles in about that many
_LEVEL = 0.02  # a change of this share is not worth waiting for
_LEAST_WORK = 20_000_000  # between two looks at the value: about a hundredth of a second


def _first_search(problem: Problem, goal: tuple[Roots, Floats], gap: float) -> Search:
    """A search of the region-observable model, from the MDP above and point sweeps below."""
    sweeper = Sweeper(problem)
    scale = float(np.abs(sweeper.state_upper).mean())
    while sweeper.sweeps < _FIRST_SWEEPS and not sweeper.advance(max(gap, 0.01 * scale)):
        problem.run.check()
    return _search_from(problem, goal, sweeper.vectors, sweeper.mdp_upper.T.copy(), gap)


def _search_from(
    problem: Problem, goal: tuple[Roots, Floats], vectors: Vectors, q: Floats, gap: float
) -> Search:
    vectors, start = take(vectors, problem.sizes), problem.regions.start
    setting, nodes = (
        setting_of(problem, problem.table, whole_reports(start), goal[0]),
        whole_nodes(vectors, start[-1]),
    )
    fallback = vectors.first.astype(np.int32)
    store = LowerBoundStore(setting, problem.run.memory, nodes, vectors.values, fallback)
    return Search(problem, problem.table, store, goal[1], q, gap)


class Bracket:
    """Closes the gap on the known-start value, and at the start belief if a region holds that."""

    name = "bracket"

    def __init__(self, problem: Problem, gap: float) -> None:
        self.problem, self.gap = problem, gap
        self.result = first_result(problem)
        model, regions = problem.model, problem.regions
        goals = [known_start_roots(model, regions), start_roots(model, regions)]
        self._goal = joined([goal for goal in goals if goal is not None])
        self._schedule: Schedule | None = None
        self._published = -1  # the round of the lower bound whose vectors the result has
        self._mark = 0, -math.inf  # the work and the value at the last look

    def step(self) -> None:
        if self._schedule is None:
            self._schedule = Schedule(_first_search(self.problem, self._goal, self.gap))
        else:
            self._schedule.step()
        self._publish(self._schedule.search)

    def _publish(self, search: Search) -> None:
        problem, vectors, residual = self.problem, self.result.stages[0], self.result.residual
        if self._published != search.rounds:
            vectors, self._published = search.store.vectors(), search.rounds
            residual = crude_residual(problem, vectors, search.state_q().max(axis=1))
        at_start = len(search.weights) > 1
        above = float(search.upper[1] - search.lower[1]) if at_start else math.inf
        result = problem.capped(Result([vectors], search.rounds, residual), search.upper[0], above)
        result.status = settled(problem, result.lower, result.upper, self.gap)
        if at_start:
            start = problem.rounding.widened(search.lower[1], search.upper[1])
            result.status = result.status if settled(problem, *start, self.gap) else None
        self.result = result

    def has_levelled_off(self) -> bool:
        """Whether the gap is small, or the last doubling of the work hardly raised the value."""
        if self._schedule is None:
            return False
        result, search = self.result, self._schedule.search
        gap, (work, lower) = result.upper - result.lower, self._mark
        if search.work > 2 * work + _LEAST_WORK:
            self._mark = search.work, float(search.lower.sum())
            if search.lower.sum() - lower <= _LEVEL * gap:
                return True
        return result.status is not None or gap <= _LEVEL * abs(result.lower)

    def state(self) -> State:
        return {} if self._schedule is None else self._schedule.search.state()

    def restore(self, result: Result, state: State) -> None:
        if state:
            search = _search_from(self.problem, self._goal, result.stages[0], state["q"], self.gap)
            search.restore(state)
            self._schedule = Schedule(search)
            self._publish(search)
