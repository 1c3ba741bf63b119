"""Proved bounds on the value of some root beliefs, and the probing trials that close them."""

import bisect
import math
import os

import numpy as np

from rpomdp.policy.plan_values import by_state
from rpomdp.regions.systems import owners
from rpomdp.runtime.workspace import Workspace, aligned
from rpomdp.solvers.base import Problem, State
from rpomdp.solvers.search.additions import Findings, Setting, findings_of, open_lower_bound
from rpomdp.solvers.search.arrivals import build_arrivals
from rpomdp.solvers.search.cover import Layout
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.upper_bound import PointFindings, UpperBoundStore
from rpomdp_kernels.arrays import LANES, Floats, Roots, Table
from rpomdp_kernels.controller.arrivals import Arrivals
from rpomdp_kernels.controller.backup import Tolerances
from rpomdp_kernels.controller.scoring import Breadth
from rpomdp_kernels.search.probing import run_probing
from rpomdp_kernels.search.sawtooth import ACCOUNT, VALUE, Q
from rpomdp_kernels.search.walker import DEPTH, LEAST_MASS, WORK, Round, Walker

JOBS = min(max(os.cpu_count() or 2, 2), 16)  # by the machine, so that `threads` changes nothing
_ROUNDS = 30  # a round adds this share to the work so far: jobs do not see each other's nodes
_SHORTEST_ROUND, _LONGEST_ROUND = 400_000, 1_000_000_000  # work of one job
_HANDLING = 1500  # work that a job should do for each node, point and root that a merge handles
_NODE_MEMORY, _POINT_MEMORY = 0.06, 0.4  # each is forgotten if unused for this share of the run,
_LEAST_ROUNDS = 3  # and for this many rounds
# Relinking needs rarely used nodes too, so they stay longer while it pays, or in a store so small.
_LONG_MEMORY, _SMALL_STORE = 0.45, 2**23
_DEEPEST = 2000  # steps of a trial
# What is neglected, as shares of the gap's part in the value: see `Tolerances` and `Breadth`.
_CUTOFF, _ESCAPE, _RARE, _GAIN = 2e-4, 4e-3, 0.1, 0.02
_PROBE_CUTOFF = 0.03  # a coarser one, since a point with fewer states bounds more beliefs
_LIKELY = 0.5  # an observation's likeliest states hold most of the nodes that can win it
_RAREST = 0.01  # more than this loses the recovery from rare errors
# A home's nodes at least, and for each backup there. Trials gain most from few nodes and quick
# lookups, but a relinked controller has nothing else to go on, and needs many.
_QUOTA, _RELINKING_QUOTA = (7, 0.05), (12, 0.5)
_FEW_STATES = 24  # in a report with no more, homes would save nothing
_SURE_MOVES, _WIDE_ROOT = 1.1, 0.25  # next states on average; share of a report's states


def path_room(model: Arrivals, depth: int) -> int:
    """How many masses the beliefs of one trial may have together."""
    largest = max(int(np.diff(start).max()) for start in (model.arrival_start, model.report_start))
    return min((depth + 1) * largest, max(2**22, 8 * largest))


def _has_flat_beliefs(problem: Problem, setting: Setting) -> bool:
    """Whether the agent starts out unsure of facts that its moves never change.

    It learns only those that it needs. So many states tie for the likeliest, and a node's home
    says little about which beliefs it serves.
    """
    dynamics, roots = problem.model.dynamics, setting.roots
    return bool(
        len(setting.layout.around) == 1
        and len(dynamics.target) <= _SURE_MOVES * len(dynamics.row_start)
        and np.diff(roots.start).sum() >= _WIDE_ROOT * problem.sizes[roots.region].sum()
    )


def setting_of(table: Table, layout: Layout, roots: Roots) -> Setting:
    root = owners(roots.start)
    states = table.source_start[roots.region][root] + roots.state
    beliefs = by_state(root, states, roots.mass, len(layout.cover.report))
    return Setting(build_arrivals(table), layout, roots, beliefs, np.empty((0, table.actions)))


class Search:
    """Bounds ``weights @ values`` for each row of weights.

    ``q[s, a]`` must be upper bounds for the problem. The table, the store and the upper bound
    have values less the ``floor``, which goes by their states. With none, vectors span reports.
    """

    def __init__(
        self,
        problem: Problem,
        table: Table,
        store: LowerBoundStore,
        weights: Floats,
        q: Floats,
        gap: float,
        floor: Floats | None = None,
    ) -> None:
        self.problem, self.table, self.store, self.gap = problem, table, store, gap
        self.roots, self.weights, self.q = store.setting.roots, weights, q
        self.has_floor, beliefs = floor is not None, store.setting.root_beliefs
        self.floor = np.zeros(len(problem.regions.state)) if floor is None else floor
        masses = beliefs.mass * self.floor.repeat(np.diff(beliefs.start))
        self._root_floor = np.bincount(beliefs.belief, masses)
        self.points = UpperBoundStore(table, self._informed(), problem.run.memory)
        self.root_upper = np.full(len(self.roots.region), np.inf)
        self.rounds = self.work = self._rebased = 0
        self.evaluation_work = 0.0  # for one of the latest nodes
        self.relinking_pays = False
        flat = _has_flat_beliefs(problem, store.setting)
        self._few = len(self.floor) if flat else _FEW_STATES
        self.depth = int(min(_DEEPEST, 20 / (1 - table.discount)))
        self.used_since: int | None = None  # nodes that were used after this clock stay
        self._walkers = [self._new_walker(seed) for seed in range(JOBS)]
        self._spread = float(q.max() - q.min())
        self._caution = 1.0  # shrinks what may be neglected, each time that the gap stalls
        self._mark = 0, math.inf  # the work and the gap at the last look for a stall
        self._ends: list[int] = []  # the work done by the end of each round
        self._clocks = [0]  # the store's clock at the ends of the last few
        self._bound_roots()
        self.share_upper_bound()

    def _new_walker(self, seed: int) -> Walker:
        table, room = self.table, path_room(self.store.setting.model, self.depth)
        account = int(np.diff(table.panel_start).max()) * ACCOUNT
        status = np.zeros(24, np.int64)  # lengths here keep walkers off each other's cache lines
        status[DEPTH] = -1
        return Walker(
            stream=np.full(16, seed << 40),
            status=status,
            trial=np.zeros(16),
            free=np.zeros(16, np.int64),
            region=np.zeros(self.depth, np.int32),
            start=np.zeros(self.depth + 1, np.int64),
            state=np.empty(room, np.int32),
            mass=np.empty(room),
            accounts=aligned(table.actions * account).reshape(table.actions, account),
            fresh=np.zeros(table.actions + 32, np.int32),
            numbered=np.empty(self.problem.sizes.max() + 32, np.int32),
        )

    @property
    def lower(self) -> Floats:
        return self.weights @ (self.store.root_value + self._root_floor)

    @property
    def upper(self) -> Floats:
        return self.weights @ (self.root_upper + self._root_floor)

    @property
    def jobs(self) -> int:
        """How many a round of the lower bound has."""
        run = self.problem.run
        return JOBS if run.workers is run.threads else max(JOBS, run.workers.width)

    def state_upper(self) -> Floats:
        return self.points.corner + self.floor

    def share_upper_bound(self) -> None:
        """Let the lower bound's trials see the upper bound at the states as it is now."""
        self.store.setting = self.store.setting._replace(upper=self.points.informed)

    def budget(self) -> int:
        """The work of one job in the next round."""
        handled = self.store.listed + len(self.points.points.key) + len(self.root_upper)
        budget = max(self.work // (_ROUNDS * JOBS), _SHORTEST_ROUND)
        return max(min(budget, _LONGEST_ROUND), _HANDLING * handled)

    def _gaps(self) -> tuple[float, float]:
        """The gap, and its part in the values at stake. Both shrink further whenever it stalls."""
        gap = max(float((self.upper - self.lower).max()), self.gap, 1e-300)
        if self.work > 2 * self._mark[0] + 100 * _SHORTEST_ROUND:
            self._caution = min(self._caution * (10 if gap > 0.999 * self._mark[1] else 1), 1e50)
            self._mark = self.work, gap
        stake = float(self.weights[0] @ self.root_upper) if self.has_floor else self._spread
        return gap / self._caution, max(gap / max(stake, gap) / self._caution, LEAST_MASS)

    def _keeps_rare_nodes(self) -> bool:
        small = self.used_since is None and self.store.listed_numbers <= _SMALL_STORE
        return self.relinking_pays or (self.has_floor and small)

    def tolerances(self) -> Tolerances:
        gap, part = self._gaps()
        gain_at = float(self.weights[0] @ self.root_upper) if self.has_floor else 0.0
        breadth = Breadth(_LIKELY / self._caution, min(_RARE * part, _RAREST))
        gain = _GAIN * gap * (1 - self.table.discount)
        quota = _RELINKING_QUOTA if self._keeps_rare_nodes() else _QUOTA
        return Tolerances(breadth, _CUTOFF * part, _ESCAPE * part, gain, gain_at, *quota, self._few)

    def probe(self) -> None:
        """One round of probing trials, which tighten both bounds."""
        points, store, gaps = self.points, self.store, self.upper - self.lower
        points.make_room(JOBS)
        weights = self.weights[gaps >= min(self.gap, gaps.max())].sum(axis=0)
        settings = Round(
            clock=float(self.rounds + 1),
            budget=self.budget(),
            cutoff=max(
                _PROBE_CUTOFF
                * min(self._gaps()[0] / max(self._spread, 1e-300), 0.1 / self._caution),
                LEAST_MASS,
            ),
            least_aim=self.gap / 2,
            urgency=np.cumsum(weights * np.maximum(self.root_upper - store.root_value, 1e-300)),
            lower=store.root_value,
            upper=self.root_upper,
        )
        free = int(np.clip(2**17 // len(self.problem.sizes), 8, 64 + settings.budget // 2000))
        shared = self.tolerances(), free
        jobs = [(settings._replace(upper=self.root_upper.copy()), k, *shared) for k in range(JOBS)]
        done = self.problem.run.threads.map(self._probe, self.table, None, jobs)
        self.root_upper = np.min([job[0].upper for job in jobs], axis=0)
        self.work += sum(int(walker.status[WORK]) for walker in self._walkers)
        recent = bisect.bisect_left(self._ends, (1 - _POINT_MEMORY) * self.work)
        points.merge([found for _, found in done], min(recent, self.rounds - _LEAST_ROUNDS) + 1)
        self._promote_corners()
        self.finish_round([found for found, _ in done])

    def _probe(
        self,
        workspace: Workspace,
        table: Table,
        _: None,
        settings: Round,
        k: int,
        tolerances: Tolerances,
        free: int,
    ) -> tuple[Findings, PointFindings]:
        scratch, walker, store = workspace.scratch(table), self._walkers[k], self.store
        zeros, points, snapshot = len(scratch.mass) - LANES, self.points, store.snapshot()
        where = workspace.keep(
            "where", table, lambda: np.full(len(scratch.states), zeros, np.int32)
        )
        upper = points.lend(free, where, zeros)
        lower = open_lower_bound(
            workspace, store.setting, snapshot, store.values.array, tolerances, settings.budget
        )
        walker.free[:2] = points.stretches[k]
        run_probing(
            table, self.roots, lower, upper, points.arena, walker, settings, scratch, workspace.stop
        )
        points.stretches[k, 0] = walker.free[0]
        return findings_of(lower, store.setting, snapshot), points.take_back(upper)

    def finish_round(self, findings: list[Findings]) -> None:
        """Take the new nodes, and forget those that have fallen out of use."""
        self.store.merge(findings)
        self.rounds, self.work = self.rounds + 1, self.work + sum(found.work for found in findings)
        self._ends.append(self.work)
        if made := sum(len(found.new.region) for found in findings):
            self.evaluation_work = sum(found.evaluating for found in findings) / made
        self._clocks = [*self._clocks[-_LEAST_ROUNDS:], self.store.clock]
        memory = _LONG_MEMORY if self._keeps_rare_nodes() else _NODE_MEMORY
        since = min(self._clocks[0], int((1 - memory) * self.store.clock))
        self.store.forget(since if self.used_since is None else min(since, self.used_since))

    def _informed(self) -> Floats:
        informed = self.q[self.problem.regions.state]
        informed -= self.floor[:, None]
        return informed

    def _promote_corners(self) -> None:
        """Move what was learnt at corners into the corners themselves, when that is worth it."""
        points = self.points
        if self.work - self._rebased < 40 * (points.filled + points.informed.size):
            return
        places, facts = points.corner_points()
        if (facts[:, VALUE] < points.corner[places]).any():
            self._rebased, bounds = self.work, facts[:, Q:] + self.floor[places, None]
            np.minimum.at(self.q, self.problem.regions.state[places], bounds)
            self.lower_corners(self.q)

    def lower_corners(self, q: Floats) -> None:
        """Take further upper bounds ``q[s, a]``."""
        np.minimum(self.q, q, out=self.q)
        self.points.set_corners(self._informed())
        self._bound_roots()

    def _bound_roots(self) -> None:
        roots = self.roots
        places = self.table.source_start[roots.region].repeat(np.diff(roots.start)) + roots.state
        q = np.add.reduceat(self.points.informed[places] * roots.mass[:, None], roots.start[:-1])
        self.root_upper = np.minimum(self.root_upper, q.max(axis=1))

    def state(self) -> State:
        counters = {
            "rounds": self.rounds,
            "work": self.work,
            "ends": np.array(self._ends, np.int64),
        }
        return {**self.points.state(), **counters, "q": self.q, "root_upper": self.root_upper}

    def restore(self, state: State) -> None:
        self.points.restore(state)
        self.rounds, self.work = int(state["rounds"]), int(state["work"])
        self._ends, saved = state["ends"].tolist(), state["root_upper"]
        self.root_upper[: len(saved)] = saved  # roots that only guide trials come last
        for walker in self._walkers:
            walker.stream[0] += self.rounds << 48
        self.lower_corners(state["q"])


def settled(problem: Problem, lower: float, upper: float, gap: float) -> str | None:
    """The status of a search whose bounds, rounding included, are these; None to go on."""
    if upper - lower <= gap:
        return "converged"
    at_limit = math.isfinite(lower) and upper - lower <= 4 * problem.rounding.of(lower)
    return "precision_limit" if at_limit else None
