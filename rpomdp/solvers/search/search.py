"""Rounds of trials that close proved bounds on the value of some root beliefs."""

import bisect
import math
import os

import numpy as np

from rpomdp.runtime.workspace import Workspace, aligned
from rpomdp.solvers.base import Problem, State
from rpomdp.solvers.search.stock import Findings, Stock
from rpomdp_kernels.arrays import LANES, Floats, Roots, Table, Vectors
from rpomdp_kernels.search import search as kernel
from rpomdp_kernels.search.sawtooth import ACCOUNT, VALUE, Q
from rpomdp_kernels.search.walker import DEPTH, LEAST_MASS, WORK, Round, Walker

WALKERS = min(max(os.cpu_count() or 2, 2), 16)  # by the machine, so that `threads` changes nothing
_SHORTEST_ROUND, _LONGEST_ROUND = 200_000, 200_000_000  # work of one walker
_VECTOR_MEMORY, _POINT_MEMORY = 0.06, 0.4  # each is forgotten if unused for this share of the work
_DEEPEST = 2000


class Search:
    """Bounds ``weights @ values`` for each row of weights. Guided trials are optional.

    ``q[s, a]`` must be upper bounds for the model in the table.
    """

    def __init__(
        self,
        problem: Problem,
        table: Table,
        goal: tuple[Roots, Floats],
        q: Floats,
        gap: float,
        guided: bool,
    ) -> None:
        self.problem, self.table, self.gap, self.guided = problem, table, gap, guided
        self.roots, self.weights = goal
        self.q = q
        informed = q[problem.regions.state]
        self.stock = Stock(table, informed.max(axis=1), informed, problem.run.memory)
        self.root_lower = np.full(len(self.roots.region), -np.inf)
        self.root_upper = np.full(len(self.roots.region), np.inf)
        self.rounds = self.work = 0
        self._walkers = [self._new_walker(seed) for seed in range(WALKERS)]
        self._rebased = 0
        self._spread = float(q.max() - q.min())
        self._caution = 1.0  # shrinks what may be neglected, each time that the gap stalls
        self._mark = 0, math.inf  # the work and the gap at the last look for a stall
        self._gains = np.full(2, 1e-300)  # recent movement of the lower and of the upper bound
        self._ends: list[int] = []  # the work done by the end of each round
        self._bound_roots()

    def start_from(self, vectors: Vectors) -> None:
        self.stock.start_from(vectors)
        self._value_roots()

    def _new_walker(self, seed: int) -> Walker:
        table, sizes = self.table, self.problem.sizes
        depth = int(min(_DEEPEST, 20 / (1 - table.discount)))
        room = int(min(depth * sizes.max(), max(2**22, 8 * sizes.max())))
        account = int(np.diff(table.panel_start).max()) * ACCOUNT
        status = np.zeros(24, np.int64)  # lengths here keep walkers off each other's cache lines
        status[DEPTH] = -1
        return Walker(
            stream=np.full(16, seed << 40),
            status=status,
            trial=np.zeros(16),
            free=np.zeros(16, np.int64),
            region=np.zeros(depth, np.int32),
            start=np.zeros(depth + 1, np.int64),
            state=np.empty(room, np.int32),
            mass=np.empty(room),
            accounts=aligned(table.actions * account).reshape(table.actions, account),
            bounds=aligned(table.actions),
            fresh=np.zeros(table.actions + 32, np.int32),
        )

    @property
    def lower(self) -> Floats:
        return self.weights @ self.root_lower

    @property
    def upper(self) -> Floats:
        return self.weights @ self.root_upper

    def advance(self) -> None:
        """One round."""
        stock, problem = self.stock, self.problem
        stock.make_room(WALKERS)
        self.rounds += 1
        settings, before = self._settings(), (self.lower.sum(), self.upper.sum())
        free = int(np.clip(2**17 // len(problem.sizes), 8, 64 + settings.budget // 2000))
        jobs = [(settings._replace(upper=self.root_upper.copy()), k, free) for k in range(WALKERS)]
        findings = problem.run.threads.map(self._walk, self.table, None, jobs)
        self.root_upper = np.min([job[0].upper for job in jobs], axis=0)
        self.work = sum(int(walker.status[WORK]) for walker in self._walkers)
        self._ends.append(self.work)
        stock.merge(findings, self._since(_VECTOR_MEMORY), self._since(_POINT_MEMORY))
        self._promote_corners()
        self._value_roots()
        moved = np.array([self.lower.sum() - before[0], before[1] - self.upper.sum()])
        self._gains = 0.8 * self._gains + np.maximum(moved, 1e-300)

    def _since(self, share: float) -> float:
        """The round at which the last ``share`` of the work began."""
        return float(
            min(bisect.bisect_left(self._ends, (1 - share) * self.work) + 1, self.rounds - 2)
        )

    def _settings(self) -> Round:
        """What is neglected shrinks with the gap, and further whenever the gap stalls."""
        gaps, stock = self.upper - self.lower, self.stock
        gap = max(float(gaps.max()), self.gap, 1e-300)
        if self.work > 2 * self._mark[0] + 100 * _SHORTEST_ROUND:
            self._caution *= 10 if gap > 0.999 * self._mark[1] else 1
            self._mark = self.work, gap
        weights = self.weights[gaps >= min(self.gap, gaps.max())].sum(axis=0)
        budget = min(max(self.work // (30 * WALKERS), _SHORTEST_ROUND), _LONGEST_ROUND)
        handling = 8 * len(stock.vectors.used) + stock.points.facts.size + len(self.roots.mass)
        share = float(np.clip(self._gains[0] / self._gains.sum(), 0.2, 0.8))
        return Round(
            clock=float(self.rounds),
            budget=max(budget, 100 * handling),
            guided_share=share if self.guided else 0.0,
            cutoff=max(0.03 * min(gap / max(self._spread, gap), 0.1) / self._caution, LEAST_MASS),
            least_gain=0.02 * gap * (1 - self.table.discount) / self._caution,
            least_aim=self.gap / 2,
            urgency=np.cumsum(weights * np.maximum(self.root_upper - self.root_lower, 1e-300)),
            lower=self.root_lower,
            upper=self.root_upper,
        )

    def _walk(
        self, workspace: Workspace, table: Table, _: None, settings: Round, k: int, free: int
    ) -> Findings:
        scratch, walker = workspace.scratch(table), self._walkers[k]
        zeros = len(scratch.mass) - LANES
        where = workspace.keep(
            "where", table, lambda: np.full(len(scratch.states), zeros, np.int32)
        )
        floor, ceiling = self.stock.lend(free, where, zeros)
        walker.free[:2] = self.stock.stretches[k]
        kernel.search(table, self.roots, floor, ceiling, walker, settings, scratch, workspace.stop)
        self.stock.stretches[k, 0] = walker.free[0]
        return self.stock.take_back(floor, ceiling)

    def _value_roots(self) -> None:
        slots = np.empty(len(self.root_lower), np.int64)
        kernel.value_roots(self.roots, self.stock.working_set(), slots, self.root_lower)
        self.stock.vectors.used[slots] = self.rounds + 2

    def _promote_corners(self) -> None:
        """Move what was learnt at corners into the corners themselves, when that is worth it."""
        stock = self.stock
        if self.work - self._rebased < 20 * (stock.filled + stock.informed.size):
            return
        places, facts = stock.corner_points()
        if (facts[:, VALUE] < stock.corner[places]).any():
            self._rebased = self.work
            np.minimum.at(self.q, self.problem.regions.state[places], facts[:, Q:])
            self.lower_corners(self.q)

    def lower_corners(self, q: Floats) -> None:
        """Take further upper bounds ``q[s, a]``."""
        self.q = np.minimum(self.q, q)
        informed = self.q[self.problem.regions.state]
        self.stock.set_corners(informed.max(axis=1), informed)
        self._bound_roots()

    def _bound_roots(self) -> None:
        roots = self.roots
        places = self.table.source_start[roots.region].repeat(np.diff(roots.start)) + roots.state
        q = np.add.reduceat(self.stock.informed[places] * roots.mass[:, None], roots.start[:-1])
        self.root_upper = np.minimum(self.root_upper, q.max(axis=1))

    def state(self) -> State:
        counters = {
            "rounds": self.rounds,
            "work": self.work,
            "ends": np.array(self._ends, np.int64),
        }
        return {**self.stock.state(), **counters, "q": self.q, "root_upper": self.root_upper}

    def restore(self, state: State) -> None:
        self.stock.restore(state)
        self.rounds, self._ends = int(state["rounds"]), state["ends"].tolist()
        self.work = self._walkers[0].status[WORK] = int(state["work"])
        self.root_upper = state["root_upper"]
        for walker in self._walkers:
            walker.stream[0] += self.rounds << 48
        self.lower_corners(state["q"])
        self._value_roots()


def settled(problem: Problem, lower: float, upper: float, gap: float) -> str | None:
    """The status of a search whose bounds, rounding included, are these; None to go on."""
    if upper - lower <= gap:
        return "converged"
    at_limit = math.isfinite(lower) and upper - lower <= 4 * problem.rounding.of(lower)
    return "precision_limit" if at_limit else None
