"""Bounds on the real model: a search of it, capped by searches of region-observable models.

An oracle never lowers the value, so whatever bounds a region-observable model from above bounds the
real one. Its bounds at the corners and at the start are handed down as they improve.
"""

import math
import os

import numpy as np

from rpomdp.errors import MemoryLimitError
from rpomdp.regions import radius_regions, same_regions
from rpomdp.solvers.base import Problem, Result, State, first_result
from rpomdp.solvers.bracket import regional_search
from rpomdp.solvers.roots import joined, known_start_roots, start_roots
from rpomdp.solvers.search import Search, settled
from rpomdp.solvers.state_bounds import blind_vectors, mdp_bounds, tighten_informed
from rpomdp.tables import build_table
from rpomdp.vectors import restricted
from rpomdp_kernels.arrays import Floats, Vectors
from rpomdp_kernels.controller import Graph

T = eval(os.environ.get("TUNE", "{}"))
_BUILD_WORK = T.get(
    "build", 60
)  # for each outcome of each state of each region, with the first sweeps


class Planner:
    """``problem`` has the regions that lose nothing."""

    name = "plan"

    def __init__(self, problem: Problem, gap: float, known_start: bool) -> None:
        self.problem, self.gap, self.known_start = problem, gap, known_start
        self.result = first_result(problem)
        self.radius = 0  # of the last region-observable model searched
        self._search: Search | None = None
        self._regional: Search | None = None
        self._growing = not T.get("noreg")
        self._regional_work = 0.0
        self._best_regional = math.inf
        self._ceiling = math.inf  # the best bound on the objective from a regional search
        self._handed_down = 0

    def step(self) -> None:
        if self._search is None:
            self._begin()
        elif self._growing and self._regional_work < self._regional_share() * self._search.work:
            self._regional_step(self._search)
        else:
            self._search.advance()
        self._publish()

    def _new_search(self, q: Floats) -> Search:
        problem = self.problem
        model, regions = problem.model, problem.regions
        table = build_table(model, regions, problem.run.threads, merge=False)
        goal = None if self.known_start else start_roots(model, regions)
        goal = joined([goal or known_start_roots(model, regions)])
        return Search(problem, table, goal, q, self.gap, guided=True)

    def _begin(self) -> None:
        problem = self.problem
        q = mdp_bounds(problem)[1].T.copy()
        self._best_regional = float(problem.model.start @ q.max(axis=1))
        tighten_informed(problem, q, 1e-7 * self.gap)
        search = self._new_search(q)
        actions = np.arange(problem.model.n_actions)
        search.start_from(restricted(problem.regions, blind_vectors(problem), actions))
        self._search = search

    def _publish(self) -> None:
        if (search := self._search) is not None:
            upper = min(search.upper[0], self._ceiling)
            lower, upper = self.problem.widened(search.lower[0], upper)
            status = settled(self.problem, lower, upper, self.gap)
            vectors = search.stock.working_set()
            self.result = Result([vectors], search.rounds, math.inf, lower, upper, status)

    def _regional_share(self) -> float:
        """Work on regions for each unit on the real model: more where the upper bound can fall."""
        result = self.result
        if self._regional is None:
            return T.get("rs0", 0.3)
        room = (result.upper - self._regional.lower[0]) / (result.upper - result.lower)
        return float(np.clip(2 * room, T.get("rmin", 0.1), T.get("rmax", 1.0)))

    def _regional_step(self, search: Search) -> None:
        try:
            if self._regional is None:
                self._grow(search)
                return
            regional, before = self._regional, self._regional.work
            regional.advance()
        except MemoryLimitError:
            self._regional, self._growing = None, False
            return
        self._regional_work += regional.work - before
        lower, upper = float(regional.lower[0]), float(regional.upper[0])
        self._ceiling, gap = min(self._ceiling, upper), self.result.upper - self.result.lower
        done = (
            upper - lower < max(T.get("rdone", 0.1) * gap, 0.5 * self.gap)
            or lower > self.result.upper + T.get("rfar", 0.5) * gap
        )
        if done or regional.work > 1.5 * self._handed_down:
            self._handed_down = regional.work
            search.lower_corners(regional.q)
        if done:
            if T.get("v"):
                print(
                    f"  radius {self.radius} done {self.problem.run.seconds:.2f} {lower:.4f} {upper:.4f} main {search.lower[0]:.4f} {search.upper[0]:.4f}"
                )
            self._growing = (
                self._best_regional - lower > T.get("rpay", 0.02) * gap
                and lower < self.result.upper + 0.5 * gap
            )
            self._best_regional, self._regional = min(self._best_regional, upper), None

    def _grow(self, search: Search) -> None:
        """Start on the next radius, once the real model has had a like amount of work."""
        model, run = self.problem.model, self.problem.run
        regions = radius_regions(model, self.radius + 1, run.memory)
        stuck = self.radius and same_regions(
            regions, radius_regions(model, self.radius, run.memory)
        )
        if stuck or same_regions(regions, self.problem.regions):
            self._growing = False
            return
        cost = _BUILD_WORK * len(search.table.entry_cell) * len(regions.state) / model.n_states
        cost *= 8 + np.diff(regions.start).mean()
        self._regional_work += cost if self._regional_work < cost else 0
        if self._regional_work > self._regional_share() * search.work:
            return
        goal = None if self.known_start else start_roots(model, regions)
        goal = joined([goal or known_start_roots(model, regions)])
        self._regional = regional_search(Problem(model, regions, run), goal, 0.25 * self.gap)
        self.radius, self._handed_down = self.radius + 1, 0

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
        radius = self.radius - (self._regional is not None)
        figures = [radius, self._growing, self._regional_work, self._best_regional, self._ceiling]
        return {**self._search.state(), "regional": np.array(figures, float)}

    def restore(self, result: Result, state: State) -> None:
        if state:
            search = self._new_search(state["q"])
            search.restore(state)
            radius, growing, *figures = state["regional"].tolist()
            self._search, self.radius, self._growing = search, int(radius), bool(growing)
            self._regional_work, self._best_regional, self._ceiling = figures
            self._publish()
