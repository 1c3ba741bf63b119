"""Proved bounds on the region-observable value, for regions too large to certify everywhere."""

import numpy as np

from rpomdp.solvers.base import Problem, Result, State, crude_residual, first_result
from rpomdp.solvers.roots import joined, known_start_roots, start_roots
from rpomdp.solvers.search import Search, settled
from rpomdp.solvers.sweeps import Sweeper
from rpomdp_kernels.arrays import Floats
from rpomdp_kernels.search import Roots

_FIRST_SWEEPS = 60


def regional_search(problem: Problem, goal: tuple[Roots, Floats], gap: float) -> Search:
    """A search of the region-observable model, from the MDP above and point sweeps below."""
    sweeper = Sweeper(problem)
    scale = float(np.abs(sweeper.ceiling).mean())
    while sweeper.sweeps < _FIRST_SWEEPS and not sweeper.advance(max(gap, 0.01 * scale)):
        problem.run.check()
    search = Search(problem, problem.table, goal, sweeper.mdp_upper.T.copy(), gap, guided=False)
    search.start_from(sweeper.vectors)
    return search


class Bracket:
    """Closes the gap on the known-start value, and at the start belief if a region holds that."""

    name = "bracket"

    def __init__(self, problem: Problem, gap: float) -> None:
        self.problem, self.gap = problem, gap
        self.result = first_result(problem)
        model, regions = problem.model, problem.regions
        goals = [known_start_roots(model, regions), start_roots(model, regions)]
        self._goal = joined([goal for goal in goals if goal is not None])
        self._search: Search | None = None

    def step(self) -> None:
        if self._search is None:
            self._search = regional_search(self.problem, self._goal, self.gap)
        else:
            self._search.advance()
        self._publish(self._search)

    def _publish(self, search: Search) -> None:
        problem, vectors = self.problem, search.stock.working_set()
        lower, upper = problem.widened(problem.known_start_value(vectors), search.upper[0])
        status = settled(problem, lower, upper, self.gap)
        if len(search.weights) > 1 and not settled(
            problem, search.lower[1], search.upper[1], self.gap
        ):
            status = None
        residual = crude_residual(problem, vectors, search.q.max(axis=1))
        self.result = Result([vectors], search.rounds, residual, lower, upper, status)

    def state(self) -> State:
        return {} if self._search is None else self._search.state()

    def restore(self, result: Result, state: State) -> None:
        if state:
            problem = self.problem
            self._search = Search(problem, problem.table, self._goal, state["q"], self.gap, False)
            self._search.restore(state)
            self._publish(self._search)
