"""Rounds of trials that close proved bounds on the value of some root beliefs."""

import math
import os

import numpy as np

from rpomdp.runtime.desk import Desk, aligned
from rpomdp.solvers.base import Problem, State
from rpomdp.solvers.stock import Findings, Stock
from rpomdp_kernels import search as kernel
from rpomdp_kernels.arrays import LANES, Floats, Table, Vectors
from rpomdp_kernels.sawtooth import ACCOUNT, VALUE, Q
from rpomdp_kernels.search import Roots, Round, Walker

T = eval(os.environ.get("TUNE", "{}"))
WALKERS = min(max(os.cpu_count() or 2, 2), 16)  # by the machine, so that `threads` changes nothing
_SHORTEST_ROUND, _LONGEST_ROUND = 200_000, T.get("longest", 200_000_000)  # about a cycle each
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
        self.rounds = self.work = self.backups = 0
        self._walkers = [self._new_walker(seed) for seed in range(WALKERS)]
        self._rebased = 0
        self._gains = np.full(2, 1e-300)  # recent movement of the lower and of the upper bound
        self._ends: list[int] = []  # the work done by the end of each round
        self._bound_roots()

    def start_from(self, vectors: Vectors) -> None:
        self.stock.start_from(vectors)
        self._value_roots()

    def _new_walker(self, seed: int) -> Walker:
        table, sizes = self.table, self.problem.sizes
        depth = int(min(_DEEPEST, 20 / (1 - table.discount)))
        depth = min(depth, T.get("depth", depth))
        room = int(min(depth * sizes.max(), max(2**22, 8 * sizes.max())))
        lanes = int(np.diff(table.panel_start).max()) * ACCOUNT
        status = np.zeros(24, np.int64)
        status[kernel.DEPTH] = -1
        return Walker(
            stream=np.full(16, (seed + T.get("seed", 0) * 100) << 40),
            status=status,
            aim=np.zeros(2 + table.actions),
            free=np.zeros(16, np.int64),
            region=np.zeros(depth, np.int32),
            start=np.zeros(depth + 1, np.int64),
            state=np.empty(room, np.int32),
            mass=np.empty(room),
            bounds=aligned(table.actions * lanes).reshape(table.actions, lanes),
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
        self.work = sum(int(w.status[kernel.WORK :].sum()) for w in self._walkers) + self._resumed
        self.backups = sum(int(w.status[kernel.BACKUPS]) for w in self._walkers)
        self._ends.append(self.work)
        stock.merge(findings, self._since(T.get("vwin", 0.25)), self._since(T.get("pwin", 0.5)))
        self._promote_corners()
        self._value_roots()
        moved = np.array([self.lower.sum() - before[0], before[1] - self.upper.sum()])
        self._gains = 0.8 * self._gains + np.maximum(moved, 1e-300)

    _resumed = 0

    def _since(self, share: float) -> float:
        """The round at which the last ``share`` of the work began."""
        return min(
            float(np.searchsorted(self._ends, (1 - share) * self.work)) + 1,
            self.rounds - T.get("minwin", 2),
        )

    def _settings(self) -> Round:
        gaps = self.upper - self.lower
        gap, discount = max(float(gaps.max()), self.gap), self.table.discount
        weights = self.weights[gaps >= min(self.gap, gaps.max())].sum(axis=0)
        urgency = np.cumsum(weights * np.maximum(self.root_upper - self.root_lower, 1e-300))
        stock = self.stock
        handling = 8 * len(stock.vectors.used) + stock.points.facts.size + len(self.roots.mass)
        budget = min(
            max(self.work // (T.get("frac", 30) * WALKERS), _SHORTEST_ROUND), _LONGEST_ROUND
        )
        worth = self.stock.corner
        spread = max(float(worth.max() - worth.min()), gap)
        share = np.clip(self._gains[0] / self._gains.sum(), T.get("gmin", 0.2), T.get("gmax", 0.7))
        return Round(
            clock=float(self.rounds),
            budget=max(budget, T.get("handling", 100) * handling),
            guided_share=float(share) if self.guided else 0.0,
            cutoff=min(T.get("cutmax", 1e-3), T.get("cut", 0.01) * gap / spread),
            least_gain=T.get("gain", 0.02) * gap * (1 - discount),
            least_aim=0.5 * self.gap,
            urgency=urgency,
            lower=self.root_lower,
            upper=self.root_upper,
            tuning=np.array(
                [T.get(f"t{k}", v) for k, v in enumerate([0.5, 0.5, 0.2, 0.05, 0.3, 0.3, 0.0, 0.3, 1, 0, 0.01])]
            ),
        )

    def _walk(
        self, desk: Desk, table: Table, _: None, settings: Round, k: int, free: int
    ) -> Findings:
        scratch, walker = desk.scratch(table), self._walkers[k]
        zeros = len(scratch.mass) - LANES
        where = desk.keep("where", table, lambda: np.full(len(scratch.states), zeros, np.int32))
        floor, ceiling = self.stock.lend(free, where, zeros)
        walker.free[:2] = self.stock.stretches[k]
        kernel.search(table, self.roots, floor, ceiling, walker, settings, scratch, desk.stop)
        self.stock.stretches[k, 0] = walker.free[0]
        return self.stock.take_back(floor, ceiling)

    def _value_roots(self) -> None:
        slots = np.empty(len(self.root_lower), np.int64)
        kernel.value_roots(self.roots, self.stock.working_set(), slots, self.root_lower)
        self.stock.vectors.used[slots] = self.rounds + 2

    def _promote_corners(self) -> None:
        """Move what was learnt at corners into the corners themselves, when that is worth its cost."""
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
        self.work = self._resumed = int(state["work"])
        self.root_upper = state["root_upper"]
        for walker in self._walkers:
            walker.stream[0] += self.rounds << 48
        self.lower_corners(state["q"])
        self._value_roots()


def settled(problem: Problem, lower: float, upper: float, gap: float) -> str | None:
    """The status of a search whose bounds, rounding included, are these; None to go on."""
    if upper - lower <= gap:
        return "converged"
    at_limit = math.isfinite(lower) and upper - lower <= 4 * problem.rounding(lower)
    return "precision_limit" if at_limit else None
