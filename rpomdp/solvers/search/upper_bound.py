"""The upper bound's rounds: choose points, interpolate, sweep, add points.

Time is counted in the work done here. `rpomdp_kernels.search.points` says why it is a bound.
"""

from typing import Any

import numpy as np

from rpomdp.runtime.run import Run
from rpomdp.solvers.base import State
from rpomdp.solvers.search.lookups import LowerReader
from rpomdp.solvers.search.new_points import PointSource, largest
from rpomdp.solvers.search.pace import Pace
from rpomdp.solvers.search.point_store import PointStore
from rpomdp.solvers.search.point_work import new_exits
from rpomdp.solvers.search.refreshing import Refresher
from rpomdp.solvers.search.tuning import Tuning
from rpomdp_kernels.arrays import Bools, Floats, Longs
from rpomdp_kernels.controller.backup import Witnesses
from rpomdp_kernels.search.deflation import deflate
from rpomdp_kernels.search.sweeps import Walk, prioritise, sweep, visit
from rpomdp_kernels.slack import Slack

# A round takes the search one step deeper, so rounds are as short as their overhead allows.
_SHORTEST_ROUND, _LONGEST_ROUND = 3_000_000, 40_000_000  # work
_ROUNDS = 100  # between those, a round adds this share to the work so far
_HANDLING = 500  # and has this much for each point, since it passes over them all a few times
_DEFLATING = 0.15  # of all the work, at most
_EXIT_WORK, _LEVEL_WORK = 30, 400  # about the cycles of deflating for an entry, and for a point
_LEAST_SWEEPING = 300_000  # enough to solve the MDP of a few points outright
_FADING = 0.6  # of the visits, at each round: the greedy policy changes that fast
_FAINTEST = 0.01  # visits, below which a point is not considered
_INVITED = 20.0  # visits: enough to come before most points that have rows
_NEW = 0.2  # of the points that a round refreshes; the rest make use of them
_MEMORY = 0.7  # a point is forgotten if it has not been used for this share of the run
_GROWTH, _LEAST_GROWTH = 1.25, 2**20  # of the store, as a factor and in bytes, between clearings
_MOST_SPARE = 0.5  # of the spare memory: a larger store forgets the half that was used least lately


class UpperBound:
    """``roots`` are points of the store, and are never forgotten.

    ``stay`` is what a loop that pays nothing is worth, if the points are to be deflated.
    """

    def __init__(
        self,
        store: PointStore,
        roots: Longs,
        run: Run,
        slack: Slack,
        stay: float | None,
        tuning: Tuning,
    ) -> None:
        self.store, self.roots, self._slack, self._stay = store, roots, slack, stay
        self._tuning, self._deflating = tuning, 0  # the work that went into that
        self._refresher, self._source = (
            Refresher(store, run.threads),
            PointSource(store, tuning.whole),
        )
        self.work = self._last_round = 1
        self._memory, self._cleared = run.memory, store.size
        self._stream, self._sweep_from = np.zeros(16, np.int64), 0
        self.follow_corners()

    def advance(
        self,
        reader: LowerReader,
        witnesses: Witnesses,
        weights: Floats,
        gap: float,
        caution: float,
        pace: Pace,
    ) -> None:
        """One round. The ``witnesses`` are the lower bound's beliefs.

        ``weights`` go by root, and ``gap`` is their mean. ``caution`` divides what is neglected.
        """
        began, store = self.work, self.store
        budget = min(max(self.work // _ROUNDS, _SHORTEST_ROUND), _LONGEST_ROUND)
        budget = max(budget, _HANDLING * len(store))
        count, (_, sweeping, _, _, effort) = self._refresher.fitting(budget), self._tuning
        loss = effort.loss / pace.steps / caution
        effort = effort._replace(loss=loss, faint=effort.faint / caution)

        chosen, homes = self._choose(weights, count, budget, pace), store.homes(effort.hope)
        proposed, work = self._refresher.refresh(
            reader, chosen, homes, effort, self._source.rule, budget, self.work
        )
        self.work += work
        self._sweep(max(int(sweeping * budget), _LEAST_SWEEPING), loss * gap)
        if self._stay is not None and self._deflating <= _DEFLATING * self.work:
            self._deflate(self._stay)
        self._source.add(proposed, witnesses, homes, max(int(_NEW * count), 1), self.work)

        self._last_round = began
        if store.size > _GROWTH * self._cleared + _LEAST_GROWTH:
            self._forget()

    def invite(self, states: Bools) -> None:
        """Have the corners of these states get rows, though no trial of this bound comes there yet.

        A round takes those trials only one step further, and a run may have thousands.
        """
        points, corners = self.store.points, self.store.corners
        new = states & (points.row.reshape(len(self.store), -1)[:corners].max(axis=1) < 0)
        points.visits[:corners][new] = _INVITED

    def walk(self, weights: Floats, budget: int, pace: Pace, stream: Longs) -> Walk:
        """Trials from the roots, drawn by their weights and gaps."""
        points, path = self.store.points, np.empty(pace.depth + 1, np.int32)
        gaps = np.maximum(points.upper[self.roots] - points.lower[self.roots], 1e-300)
        return Walk(
            self.roots,
            np.cumsum(weights * gaps),
            budget,
            pace.fading,
            self._tuning.effort.tie,
            stream,
            path,
        )

    def _choose(self, weights: Floats, count: int, budget: int, pace: Pace) -> Longs:
        """The new points, and those that have most to gain, up to ``count`` in all."""
        points, rows, now = self.store.points, self.store.rows, float(self.work)
        points.visits[:] *= _FADING * (points.visits > _FAINTEST)
        walk = self.walk(weights, int(self._tuning.visiting * budget), pace, self._stream)
        self.work += visit(points, rows, walk, now, self._slack)
        is_new = points.upper == np.inf
        new, old = np.flatnonzero(is_new), np.flatnonzero((points.visits > 0) & ~is_new)
        priority = np.empty(len(old))
        prioritise(points, rows, old, now, float(self._last_round), self._tuning.ageing, priority)
        return np.append(new, old[largest(priority, max(count - len(new), 1))])

    def _sweep(self, budget: int, least: float) -> None:
        """Go on round the points that are in use, the newest first."""
        points = self.store.points
        chosen = np.flatnonzero((points.used > 0) & (points.upper < np.inf))[::-1]
        chosen = np.concatenate([chosen[self._sweep_from :], chosen[: self._sweep_from]])
        backups, work = sweep(points, self.store.rows, chosen, budget, least, self._slack)
        self._sweep_from, self.work = (self._sweep_from + backups) % len(chosen), self.work + work

    def _deflate(self, stay: float) -> None:
        points, rows = self.store.points, self.store.rows
        members = np.flatnonzero((points.used > 0) & (points.upper < np.inf))
        whole, exits = np.array([0, len(members)]), new_exits(len(self.store), rows)
        entries = deflate(points, rows, members, whole, stay, self._slack, exits)
        work = _EXIT_WORK * entries + _LEVEL_WORK * len(members)
        self.work, self._deflating = self.work + work, self._deflating + work

    def _forget(self) -> None:
        store, since = self.store, (1 - _MEMORY) * self.work
        used = store.points.used
        if store.size > _MOST_SPARE * self._memory.spare() and len(store) > store.corners:
            since = max(since, float(np.median(used[store.corners :])))
        kept = used > since
        kept[: store.corners] = kept[self.roots] = True
        self.roots, self._cleared = store.keep(kept)[self.roots].astype(np.int64), store.size

    def follow_corners(self) -> None:
        """Bring the values of the corners and the roots in line with the corners' Q."""
        store = self.store
        store.points.upper[: store.corners] = store.q[: store.corners].max(axis=1)
        if len(wide := self.roots[self.roots >= store.corners]):
            start, state, mass = store.beliefs().take(wide)
            store.tighten(wide, np.add.reduceat(store.q[state] * mass[:, None], start[:-1]))

    def state(self) -> dict[str, Any]:
        return self.store.state() | {"roots": self.roots, "upper_work": self.work}

    def restore(self, state: State) -> None:
        self.store.restore(state)
        saved = state["roots"][: len(self.roots)]  # any others are corners, and only guide trials
        self.roots[: len(saved)], self._cleared = saved, self.store.size
        self._stream[0] = self.work = int(state["upper_work"])
