"""Bounds on the real model: a search of it, capped by searches of region-observable models."""

import math

import numpy as np

from rpomdp.common.progress import Margins
from rpomdp.regions.table import build_table
from rpomdp.regions.vectors import restricted
from rpomdp.solvers.base import Problem, Result, State, first_result
from rpomdp.solvers.search.radius_bounds import RadiusBounds
from rpomdp.solvers.search.roots import plan_roots
from rpomdp.solvers.search.search import Search, settled
from rpomdp.solvers.state_bounds import blind_vectors, mdp_bounds, tighten_informed
from rpomdp_kernels.acting.controller import Graph
from rpomdp_kernels.arrays import Floats, Vectors


class Planner:
    """``problem`` has the regions that lose nothing."""

    name = "plan"

    def __init__(self, problem: Problem, gap: float, known_start: bool) -> None:
        self.problem, self.gap, self.known_start = problem, gap, known_start
        self.result = first_result(problem)
        self.radius_bounds = RadiusBounds(problem, gap, known_start)
        self._search: Search | None = None

    def step(self) -> None:
        if self._search is None:
            self._begin()
        elif self.radius_bounds.is_due(self._search.work, self.result):
            self.radius_bounds.advance(self._search, self.result)
        else:
            self._search.advance()
        self._publish()

    def _new_search(self, q: Floats) -> Search:
        problem = self.problem
        model, regions = problem.model, problem.regions
        table = build_table(model, regions, problem.run.threads, merge=False)
        goal = plan_roots(model, regions, self.known_start)
        return Search(problem, table, goal, q, self.gap, guided=True)

    def _begin(self) -> None:
        problem = self.problem
        q = mdp_bounds(problem)[1].T.copy()
        self.radius_bounds.last_value = float(problem.model.start @ q.max(axis=1))
        search = self._new_search(q)
        actions = np.arange(problem.model.n_actions)
        search.start_from(restricted(problem.regions, blind_vectors(problem), actions))
        self._inform(search)
        self._search = search

    def _inform(self, search: Search) -> None:
        """Bring the upper bound down to the fast informed one, or as near as time allows."""
        q = search.q.copy()
        scale = max(self.gap, 1e-4 * float(np.abs(q.max(axis=1)).mean()))
        tighten_informed(self.problem, q, 1e-6 * scale)
        search.lower_corners(q)

    def _publish(self) -> None:
        if (search := self._search) is not None:
            upper = min(search.upper[0], self.radius_bounds.upper)
            lower, upper = self.problem.rounding.widened(search.lower[0], upper)
            status = settled(self.problem, lower, upper, self.gap)
            vectors = search.stock.working_set()
            self.result = Result([vectors], search.rounds, math.inf, lower, upper, status)
            rounding = self.problem.rounding
            self.result.margins = Margins(-rounding.of(0.0), math.inf, rounding.relative)

    def controller(self) -> tuple[Vectors, Graph]:
        """The working vectors and their graph. Before any search, one action for ever."""
        model = self.problem.model
        if self._search is not None:
            return self._search.stock.controller(model.n_observations)
        vectors = self.result.stages[0]
        block = np.arange(len(vectors.action), dtype=np.int32) * model.n_actions + vectors.action
        none = np.zeros(len(block) * model.n_actions + 1, np.int64)
        links = np.zeros(len(block) + 1, np.int64), np.empty(0, np.int32)
        return vectors, Graph(model.n_observations, block, vectors.offset, *links, none, none[:0])

    def state(self) -> State:
        if self._search is None:
            return {}
        return {**self._search.state(), "ladder": self.radius_bounds.state()}

    def restore(self, result: Result, state: State) -> None:
        if state:
            search = self._new_search(state["q"])
            search.restore(state)
            self._inform(search)
            self.radius_bounds.restore(state["ladder"])
            self._search = search
            self._publish()
