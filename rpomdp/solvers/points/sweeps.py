"""Point backups at a few beliefs of each region, swept in place from a lower bound."""

import math

import numpy as np

from rpomdp.common.rows import entries_of, starts_of
from rpomdp.regions.vectors import (
    first_of_each,
    merged,
    packed,
    replaced,
    restricted,
    take,
)
from rpomdp.solvers.base import Problem
from rpomdp.solvers.points.blocks import Swept, block_count, cut_into_blocks, sweep_blocks
from rpomdp.solvers.points.first_points import first_points
from rpomdp.solvers.points.window import WINDOW_ROUNDS, Window
from rpomdp.solvers.state_bounds import blind_vectors, mdp_bounds
from rpomdp_kernels.arrays import Longs, Vectors

_UNSEEN = (-np.inf, np.inf, 0.0)  # the row of ``seen`` that has a region backed up in full next


class Sweeper:
    """Holds the beliefs and the vectors. The vectors never exceed the optimal value.

    Regions are swept best first, in blocks, and within a window where they are very many.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        regions, sizes, actions = problem.regions, problem.sizes, problem.model.n_actions
        lower, self.mdp_upper = mdp_bounds(problem)
        self.state_upper = self.mdp_upper.max(axis=0)
        start = lower if sizes.max() == 1 else blind_vectors(problem)
        self.vectors = restricted(regions, start, np.arange(actions))
        worth = np.add.reduceat(self.state_upper[regions.state], regions.start[:-1])
        self._order = np.argsort(-worth / sizes, kind="stable")
        self.points = self._first_points = first_points(problem)
        self.drift = np.zeros(len(sizes))
        self.seen = np.tile(_UNSEEN, (len(sizes), 1))
        self._entries = np.diff(problem.table.entry_start[regions.start * actions])
        self._sweeps = 0.0
        self._window = Window(self._order)

    @property
    def sweeps(self) -> int:
        return math.ceil(self._sweeps)

    def restore(self, vectors: Vectors, points: Vectors, sweeps: int) -> None:
        self.vectors, self.points, self._sweeps = vectors, points, sweeps

    def restart(self, vectors: Vectors, beliefs: Vectors) -> None:
        """Take other vectors, and their witnesses in place of all but the first points."""
        everyone, sizes = np.arange(len(self.drift)), self.problem.sizes
        totals = np.add.reduceat(beliefs.values, beliefs.offset).repeat(sizes.repeat(beliefs.count))
        beliefs = beliefs._replace(values=beliefs.values / np.maximum(totals, 1e-300))
        self.points = merged(sizes, [(everyone, self._first_points), (everyone, beliefs)])
        self.vectors, self.seen[:] = vectors, _UNSEEN
        self._sweeps += 1

    def add(self, regions: Longs, vectors: Vectors, points: Vectors, gain: float) -> None:
        """Take new vectors and the beliefs that they are for."""
        everyone, sizes = np.arange(len(self.drift)), self.problem.sizes
        self.vectors = merged(sizes, [(everyone, self.vectors), (regions, vectors)])
        self.points = merged(sizes, [(everyone, self.points), (regions, points)])
        self.drift[regions] += gain
        self.seen[regions] = _UNSEEN

    def advance(self, threshold: float) -> bool:
        """Sweep for a while. Returns whether no belief gains more than the threshold any more."""
        if not self._window.is_needed:
            self.vectors, settled, sweeps = self._settle(self.vectors, self._order, threshold, 1)
            self._sweeps += sweeps
            return settled
        window, sizes = self._window.regions, self.problem.sizes
        near = self._with_successors(window)
        local = merged(sizes, [(near, take(self.vectors, sizes, near))])
        before = self.drift[window]
        local, _, sweeps = self._settle(local, window, threshold, WINDOW_ROUNDS)
        self.vectors = replaced(self.vectors, sizes, window, take(local, sizes, window))
        self._sweeps += sweeps * len(window) / len(sizes)
        return self._window.slide(bool((self.drift[window] - before).max() <= threshold))

    def _with_successors(self, regions: Longs) -> Longs:
        table, wanted = self.problem.table, np.zeros(len(self._order), bool)
        panels = entries_of(table.panel_start[:: table.actions], regions)[0]
        wanted[regions] = wanted[table.panel_target[panels]] = True
        return np.flatnonzero(wanted)

    def _settle(
        self, vectors: Vectors, order: Longs, threshold: float, rounds: int
    ) -> tuple[Vectors, bool, int]:
        """Sweep some regions in blocks. Returns the vectors, if they settled, and the sweeps."""
        sizes, points = self.problem.sizes, self.points
        work = starts_of(
            self._entries[order] * points.count[order] * (1 + vectors.count[order] // 8)
        )
        if len(sizes) == 1 and block_count(work[-1]) > 1:
            return *self._sweep_by_points(threshold), 1
        blocks, sweeps = cut_into_blocks(order, work)
        own, done, settled = [take(points, sizes, block) for block in blocks], 0, False
        rest = np.setdiff1d(np.flatnonzero(vectors.count), order) if rounds > 1 else order[:0]
        fixed = [(rest, take(vectors, sizes, rest))] if len(rest) else []
        while rounds > 0 and not settled:
            results = self._run(vectors, blocks, own, threshold, sweeps)
            vectors = merged(
                sizes, fixed + [(b, r.vectors) for b, r in zip(blocks, results, strict=True)]
            )
            settled = all(r.settled and (len(blocks) == 1 or r.sweeps == 1) for r in results)
            done, rounds = done + max(r.sweeps for r in results), rounds - 1
        return vectors, settled, done

    def _sweep_by_points(self, threshold: float) -> tuple[Vectors, bool]:
        """One sweep of a single region, whose points are dealt out instead."""
        sizes, beliefs = self.problem.sizes, self.points.values.reshape(self.points.count[0], -1)
        count = 2 if len(beliefs) < 2000 else 8
        hands = [beliefs[k::count] for k in range(min(count, len(beliefs)))]
        points = [
            packed(sizes, np.array([len(h)]), np.zeros(len(h), int), h.flatten()) for h in hands
        ]
        results = self._run(self.vectors, [self._order] * len(points), points, threshold, 1)
        _, self.drift, self.seen, _, _ = max(results, key=lambda r: (not r.settled, r.drift[0]))
        both = merged(sizes, [(self._order, result.vectors) for result in results])
        rows = both.values.reshape(-1, sizes[0])
        first = first_of_each(rows)
        vectors = packed(sizes, np.array([len(first)]), both.action[first], rows[first].ravel())
        return vectors, all(result.settled for result in results)

    def _run(
        self,
        vectors: Vectors,
        blocks: list[Longs],
        points: list[Vectors],
        threshold: float,
        sweeps: int,
    ) -> list[Swept]:
        near = self._with_successors if len(blocks) > 1 else lambda _: np.arange(len(self.drift))
        jobs = [
            (block, own, (some, self.drift[some]), self.seen[block], threshold, sweeps)
            for block, own, some in zip(blocks, points, map(near, blocks), strict=True)
        ]
        workers = self.problem.run.workers
        count = min(len(jobs), 2 * workers.width)
        batches = [(jobs[k::count],) for k in range(count)]
        done = workers.map(sweep_blocks, self.problem.table, vectors, batches)
        results = [done[k % count][k // count] for k in range(len(jobs))]
        for block, result in zip(blocks, results, strict=True):
            self.drift[block], self.seen[block] = result.drift, result.seen
        return results
