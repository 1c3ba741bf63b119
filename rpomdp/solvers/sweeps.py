"""Point backups at a few beliefs of each region, swept in place from a lower bound."""

from typing import NamedTuple

import numpy as np

from rpomdp.rows import starts_of
from rpomdp.runtime.desk import Desk
from rpomdp.solvers.base import Problem
from rpomdp.solvers.state_bounds import blind_vectors, mdp_bounds
from rpomdp.vectors import merged, packed, restricted, spans, take
from rpomdp_kernels.arrays import Floats, Longs, Table, Vectors
from rpomdp_kernels.sweep import sweep

_BLOCK_WORK = 400_000  # table entries visited by one sweep of a block
_MOST_BLOCKS = 64
_ROUND_WORK = 40_000_000
_UNSEEN = (-np.inf, np.inf, 0.0)


class _Swept(NamedTuple):
    vectors: Vectors
    drift: Floats
    seen: Floats
    sweeps: int
    settled: bool


def _sweep(
    desk: Desk,
    table: Table,
    vectors: Vectors,
    block: Longs,
    points: Vectors,
    drift: Floats,
    seen: Floats,
    threshold: float,
    sweeps: int,
) -> _Swept:
    """Sweep a block against everyone else's old vectors. Arrays are by the block's regions,
    except ``drift``, which is by all."""
    sizes = np.diff(table.source_start)
    room = np.maximum(points.count, vectors.count[block])
    own = packed(sizes[block], room, np.zeros(room.sum()), np.empty(room @ sizes[block]))
    old = take(vectors, sizes, block)
    slots = spans(own.first, old.count)
    own.action[slots] = old.action
    own.values[spans(own.offset[slots], sizes[block].repeat(old.count))] = old.values
    private = Vectors(
        vectors.first.copy(),
        vectors.count.copy(),
        np.concatenate([vectors.offset, own.offset + len(vectors.values)]),
        np.concatenate([vectors.action, own.action]),
        np.concatenate([vectors.values, own.values]),
    )
    private.first[block] = own.first + len(vectors.offset)
    drift, seen = drift.copy(), seen.copy()
    fresh = np.empty(int((room * (sizes[block] + 1)).max()))
    done, settled = sweep(
        table, private, points, block, drift, seen, threshold, sweeps, desk.scratch(table), fresh,
        desk.stop,
    )  # fmt: skip
    return _Swept(take(private, sizes, block), drift[block], seen, done, settled)


class Sweeper:
    """Holds the beliefs and the vectors. The vectors never exceed the optimal value.

    Regions go best first. They are cut into blocks by the size of the problem alone, so the
    result is the same on any number of workers.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        regions, sizes, actions = problem.regions, problem.sizes, problem.model.n_actions
        lower, self.mdp_upper = mdp_bounds(problem)
        self.ceiling = self.mdp_upper.max(axis=0)
        start = lower if sizes.max() == 1 else blind_vectors(problem)
        self.vectors = restricted(regions, start, np.arange(actions))
        worth = np.add.reduceat(self.ceiling[regions.state], regions.start[:-1])
        self._order = np.argsort(-worth / sizes, kind="stable")
        self.points = _first_points(problem)
        self.drift = np.zeros(len(sizes))
        self.seen = np.tile(_UNSEEN, (len(sizes), 1))
        self.sweeps = 0

    def add(self, regions: Longs, vectors: Vectors, points: Vectors, gain: float) -> None:
        """Take new vectors and the beliefs that they are for."""
        everyone, sizes = np.arange(len(self.drift)), self.problem.sizes
        self.vectors = merged(sizes, [(everyone, self.vectors), (regions, vectors)])
        self.points = merged(sizes, [(everyone, self.points), (regions, points)])
        self.drift[regions] += gain
        self.seen[regions] = _UNSEEN

    def advance(self, threshold: float) -> bool:
        """Sweep for a while. Returns whether no belief gains more than the threshold any more."""
        table, sizes, order = self.problem.table, self.problem.sizes, self._order
        entries = np.diff(table.entry_start[table.source_start * table.actions])
        work = starts_of((entries * self.points.count * (1 + self.vectors.count // 8))[order])
        pieces = min(_MOST_BLOCKS, 2 ** int(np.log2(max(work[-1] / _BLOCK_WORK, 1))))
        if len(order) == 1 and pieces > 1:
            return self._advance_by_points(threshold)
        edges = np.searchsorted(work, np.arange(1, pieces) * work[-1] / pieces)
        blocks = [block for block in np.split(order, edges) if len(block)]
        sweeps = 2 if len(blocks) > 1 else max(1, _ROUND_WORK // int(work[-1]))
        results = self._run(
            blocks, [take(self.points, sizes, b) for b in blocks], threshold, sweeps
        )
        return all(r.settled and (len(blocks) == 1 or r.sweeps == 1) for r in results)

    def _advance_by_points(self, threshold: float) -> bool:
        """One sweep of a single region, whose points are dealt out instead."""
        sizes, beliefs = self.problem.sizes, self.points.values.reshape(self.points.count[0], -1)
        count = 2 if len(beliefs) < 2000 else 8
        hands = [beliefs[k::count] for k in range(min(count, len(beliefs)))]
        points = [packed(sizes, np.array([len(h)]), np.zeros(len(h)), h.flatten()) for h in hands]
        results = self._run([self._order] * len(points), points, threshold, 1)
        _, self.drift, self.seen, _, _ = max(results, key=lambda r: (not r.settled, r.drift[0]))
        rows = self.vectors.values.reshape(-1, sizes[0])
        first = np.sort(np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1])
        self.vectors = packed(
            sizes, np.array([len(first)]), self.vectors.action[first], rows[first].ravel()
        )
        return all(result.settled for result in results)

    def _run(
        self, blocks: list[Longs], points: list[Vectors], threshold: float, sweeps: int
    ) -> list[_Swept]:
        jobs = [
            (block, own, self.drift, self.seen[block], threshold, sweeps)
            for block, own in zip(blocks, points, strict=True)
        ]
        results = self.problem.run.workers.map(_sweep, self.problem.table, self.vectors, jobs)
        pairs = list(zip(blocks, results, strict=True))
        self.vectors = merged(self.problem.sizes, [(block, r.vectors) for block, r in pairs])
        for block, result in pairs:
            self.drift[block], self.seen[block] = result.drift, result.seen
        self.sweeps += max(result.sweeps for result in results)
        return results


def _first_points(problem: Problem) -> Vectors:
    """Each region's centre and, where it is small, its corners."""
    sizes = problem.sizes
    corners = np.where((sizes > 1) & (sizes <= 32), sizes, 0)
    count = corners + 1
    points = packed(sizes, count, np.zeros(count.sum()), np.zeros(count @ sizes))
    points.values[spans(points.offset[points.first + corners], sizes)] = (1 / sizes).repeat(sizes)
    points.values[points.offset[spans(points.first, corners)] + spans(0 * corners, corners)] = 1.0
    return points
