"""The exact dynamic-programming update (Figure 5), shared out over regions or over actions."""

import itertools
import time
from typing import NamedTuple

import numpy as np

from rpomdp.regions.vectors import from_rows
from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.base import Problem
from rpomdp.solvers.exact.parallel_purge import LARGE_CROSS_SUM, LARGE_UNION, Purger
from rpomdp_kernels.arrays import LANES, Floats, Longs, Table, Vectors
from rpomdp_kernels.pruning.residual import ropomdp_stop
from rpomdp_kernels.pruning.update import TOO_LARGE, update_regions

_WORTH_SHARING = 2e-3  # seconds for one update, below which threads cost more than they save
_FEW_REGIONS = 8  # with fewer, large purges are themselves shared out
_UNLIMITED = (2**62, 2**62)


class _Part(NamedTuple):
    """What the kernel made of some blocks. See `update_regions`."""

    counts: Longs
    rows: Floats
    loss: float


def _update(
    workspace: Workspace, table: Table, vectors: Vectors, blocks: Longs, tolerance: float, lp: str
) -> _Part | None:
    """None if a purge is too large to be done here."""
    counts, control = np.empty(len(blocks) + 1, np.int64), workspace.control(lp)
    largest = (
        (LARGE_CROSS_SUM, LARGE_UNION) if len(table.source_start) <= _FEW_REGIONS else _UNLIMITED
    )
    length, loss = workspace.with_heap(
        "a cross sum",
        lambda heap: update_regions(
            table, vectors, blocks, largest, tolerance, control, heap, counts
        ),
    )
    return None if length == TOO_LARGE else _Part(counts, workspace.heap[:length].copy(), loss)


class Updater:
    """How an update is shared out follows the clock, and never changes its result."""

    def __init__(self, problem: Problem, lp: str) -> None:
        self.problem, self.lp = problem, lp
        self._blocks = np.zeros((len(problem.sizes), 3), np.int64)
        self._blocks[:, 0], self._blocks[:, 2] = range(len(problem.sizes)), problem.model.n_actions
        self._busy = self._large = False

    @property
    def purges(self) -> int:
        """How many purges may lie on the way to one vector. Each can lose a tolerance."""
        lanes = LANES * int(np.diff(self.problem.table.panel_start).max())
        return 2 * (
            min(lanes, self.problem.model.n_observations) if len(self._blocks) == 1 else lanes
        )

    def update(self, old: Vectors, tolerance: float) -> tuple[Vectors, float]:
        """The new vectors, each followed by its witness, and how far they may lie below HV."""
        began, blocks, workers = time.perf_counter(), self._blocks, self.problem.run.workers
        shared, made = self._busy and workers.width > 1, None
        if len(blocks) >= _FEW_REGIONS or not (shared or self._large or blocks[0, 2] == 1):
            made = self._by_region(
                old, tolerance, min(8 * workers.width if shared else 1, len(blocks))
            )
        counts, rows, loss = made or self._by_action(old, tolerance)
        new = from_rows(self.problem.sizes, counts, rows)
        growth = len(new.offset) / len(old.offset)
        self._large = len(blocks) < _FEW_REGIONS and len(new.offset) > LARGE_UNION // 4
        self._busy = (time.perf_counter() - began) * growth**2 > _WORTH_SHARING
        return new, loss

    def _map(self, old: Vectors, groups: list[Longs], tolerance: float) -> list[_Part]:
        jobs = [(group, tolerance, self.lp) for group in groups]
        parts = self.problem.run.workers.map(_update, self.problem.table, old, jobs)
        return [part for part in parts if part is not None]

    def _by_region(self, old: Vectors, tolerance: float, pieces: int) -> _Part | None:
        parts = self._map(
            old, np.array_split(self._blocks, pieces) if pieces > 1 else [self._blocks], tolerance
        )
        if len(parts) < pieces:
            return None
        if pieces == 1:
            return parts[0]._replace(counts=parts[0].counts[:-1])
        counts = np.concatenate([part.counts[:-1] for part in parts])
        return _Part(
            counts, np.concatenate([part.rows for part in parts]), max(part.loss for part in parts)
        )

    def _by_action(self, old: Vectors, tolerance: float) -> _Part:
        problem, actions = self.problem, self.problem.model.n_actions
        regions = range(len(problem.sizes))
        parts = iter(
            self._map(
                old, [np.array([[r, a, a + 1]]) for r in regions for a in range(actions)], tolerance
            )
        )
        purger = Purger(problem.run.workers, problem.table, old, tolerance, self.lp)
        unions, loss = [], 0.0
        for n in problem.sizes:
            sets, worst = [], 0.0
            for (count, rest), flat, lost in itertools.islice(parts, actions):
                rows = flat.reshape(-1, 2 * n + 1)
                rows, more = purger.cross_sum(rows[:count], rows[count:]) if rest else (rows, 0.0)
                sets.append(rows)
                worst = max(worst, lost + more)
            rows, more = purger.union(np.concatenate(sets)) if actions > 1 else (sets[0], 0.0)
            unions.append(rows)
            loss = max(loss, worst + more)
        counts = np.array([len(rows) for rows in unions])
        return _Part(counts, np.concatenate([rows.ravel() for rows in unions]), loss)

    def change(self, new: Vectors, old: Vectors, within: float = np.inf) -> tuple[float, float]:
        """Tight bounds on the least and the most of new(b) - old(b).

        They are infinite, and cheap, if the corners show them to be more than ``within`` apart.
        """
        workspace, start = self.problem.run.threads.workspace, self.problem.regions.start
        control = workspace.control(self.lp)
        return workspace.with_heap(
            "the residual", lambda heap: ropomdp_stop(start, new, old, within, control, heap)
        )[1:]
