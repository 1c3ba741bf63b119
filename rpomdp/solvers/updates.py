"""The exact dynamic-programming update (Figure 5), shared out over regions or over actions."""

import itertools
import time

import numpy as np

from rpomdp.runtime.desk import Desk
from rpomdp.solvers.base import Problem
from rpomdp.vectors import from_rows
from rpomdp_kernels.arrays import LANES, Floats, Longs, Table, Vectors
from rpomdp_kernels.purge import Share
from rpomdp_kernels.residual import change
from rpomdp_kernels.update import purge, update

_WORTH_SHARING = 4e-4  # seconds for one update, below which threads cost more than they save
_LARGEST_UNION = 500  # rows; where regions are few, the purge of a larger union is shared out
_FEW_REGIONS = 8
Part = tuple[Longs, Floats, float]  # the count of each block, their rows, and the value lost


def _update(
    desk: Desk, table: Table, vectors: Vectors, blocks: Longs, tolerance: float, lp: str
) -> Part:
    counts, control = np.empty(len(blocks), np.int64), desk.control(lp)
    largest = _largest_union(table)
    length, loss = desk.with_heap(
        "a cross sum",
        lambda heap: update(table, vectors, blocks, largest, tolerance, control, heap, counts),
    )
    return counts, desk.heap[:length].copy(), loss


def _largest_union(table: Table) -> int:
    return _LARGEST_UNION if len(table.source_start) <= _FEW_REGIONS else 2**62


def _purge(
    desk: Desk, table: Table, _: Vectors, rows: Floats, share: Share, tolerance: float, lp: str
) -> tuple[Floats, float]:
    """The rows that a share of the purge adds to the known ones, and the value that it loses."""
    size, width = rows.shape

    def call(heap: Floats) -> tuple[int, float]:
        heap[: rows.size] = rows.ravel()
        return purge(heap, width // 2, size, share, tolerance, desk.control(lp))

    count, loss = desk.with_heap("the union of the actions' vectors", call, rows.size)
    kept = desk.heap[rows.size + width :][: count * width].reshape(count, width)
    return kept[share.known :].copy(), loss


def _distinct(parts: list[Floats]) -> Floats:
    """The rows of all the parts, each vector once."""
    rows = np.concatenate(parts)
    vectors = np.ascontiguousarray(rows[:, : rows.shape[1] // 2])
    first = np.unique(vectors.view(f"V{vectors[0].nbytes}"), return_index=True)[1]
    return rows[np.sort(first)]


class Updater:
    """How an update is shared out follows the clock, and never changes its result."""

    def __init__(self, problem: Problem, lp: str) -> None:
        self.problem, self.lp = problem, lp
        self._blocks = np.zeros((len(problem.sizes), 3), np.int64)
        self._blocks[:, 0], self._blocks[:, 2] = range(len(problem.sizes)), problem.model.n_actions
        self._busy = False

    @property
    def purges(self) -> int:
        """How many purges may lie on the way to one vector. Each can lose a tolerance."""
        lanes = LANES * int(np.diff(self.problem.table.panel_start).max())
        return 2 * (
            min(lanes, self.problem.model.n_observations) if len(self._blocks) == 1 else lanes
        )

    def update(self, old: Vectors, tolerance: float) -> tuple[Vectors, float]:
        """The new vectors, each followed by its witness, and how far they may lie below HV."""
        problem, blocks = self.problem, self._blocks
        workers, table, began = problem.run.workers, problem.table, time.perf_counter()
        pieces = 8 * workers.width if self._busy and workers.width > 1 else 1
        by_action = len(blocks) < min(pieces // 2, _FEW_REGIONS) and table.actions > 1
        if by_action:
            actions = range(table.actions)
            groups = [np.array([[r, a, a + 1]]) for r in range(len(blocks)) for a in actions]
        else:
            groups = np.array_split(blocks, min(pieces, len(blocks))) if pieces > 1 else [blocks]
        parts = workers.map(_update, table, old, [(g, tolerance, self.lp) for g in groups])
        counts, rows, loss = parts[0]
        if len(parts) > 1:
            counts, rows = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
            loss = max(part[2] for part in parts)
        if by_action:
            counts = -counts.reshape(len(blocks), -1).sum(axis=1)
        if counts.min() < 0:
            counts, rows, lost = self._finish_unions(old, counts, rows, tolerance)
            loss += lost
        new = from_rows(problem.sizes, counts, rows)
        growth = len(new.offset) / len(old.offset)
        self._busy = (time.perf_counter() - began) * growth**2 > _WORTH_SHARING
        return new, loss

    def _finish_unions(self, old: Vectors, counts: Longs, rows: Floats, tolerance: float) -> Part:
        widths = 2 * self.problem.sizes + 1
        pieces = np.split(rows, (np.abs(counts) * widths).cumsum()[:-1])
        done = [
            (
                self._union(old, own.reshape(-1, width), tolerance)
                if count < 0
                else (own.reshape(-1, width), 0.0)
            )
            for own, width, count in zip(pieces, widths, counts, strict=True)
        ]
        rows = np.concatenate([own.ravel() for own, _ in done])
        return np.array([len(own) for own, _ in done]), rows, max(lost for _, lost in done)

    def _union(self, old: Vectors, rows: Floats, tolerance: float) -> tuple[Floats, float]:
        """Purge in two rounds: the winners at the witnesses, and then the LPs for the others.

        Each share picks its winners from all the rows, so all that it keeps are needed.
        """
        workers, table, size = self.problem.run.workers, self.problem.table, len(rows)

        def run(rows: Floats, shares: list[Share]) -> tuple[list[Floats], float]:
            parts = workers.map(_purge, table, old, [(rows, s, tolerance, self.lp) for s in shares])
            return [part[0] for part in parts], max(part[1] for part in parts)

        if size <= _LARGEST_UNION:
            (kept,), loss = run(rows, [Share(0, 0, size, True, True)])
            return kept, loss
        count = 2 if size < 16 * _LARGEST_UNION else 4
        ranges = [(size * k // count, size * (k + 1) // count) for k in range(count)]
        rows = np.concatenate([rows[k::count] for k in range(count)])
        known = _distinct(run(rows, [Share(0, lo, hi, True, False) for lo, hi in ranges])[0])
        rows = _distinct([known, rows])
        edges = np.unique(np.linspace(len(known), len(rows), count + 1).astype(int)).tolist()
        shares = [Share(len(known), lo, hi, False, True) for lo, hi in itertools.pairwise(edges)]
        added, loss = run(rows, shares) if shares else ([], 0.0)
        return _distinct([known, *added]), loss

    def change(self, new: Vectors, old: Vectors, within: float = np.inf) -> tuple[float, float]:
        """Tight bounds on the least and the most of new(b) - old(b).

        They are infinite, and cheap, if the corners show them to be more than ``within`` apart.
        """
        desk, start = self.problem.run.threads.desk, self.problem.regions.start
        control = desk.control(self.lp)
        return desk.with_heap(
            "the residual", lambda heap: change(start, new, old, within, control, heap)
        )[1:]
