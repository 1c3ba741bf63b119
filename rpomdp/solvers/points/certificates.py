"""Two ways to bound the Bellman residual everywhere, and to find where it is too large.

The vertex certificate pays for the size of a region, and the pruning certificate for the number of
observations.
"""

from typing import NamedTuple

import numpy as np

from rpomdp.regions.vectors import take
from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.base import Problem
from rpomdp.solvers.exact.updates import Updater
from rpomdp_kernels.arrays import Floats, Longs, Table, Vectors
from rpomdp_kernels.backups.certificate import certify
from rpomdp_kernels.backups.polytope import FIELDS, Polytope
from rpomdp_kernels.pruning.residual import improvers
from rpomdp_kernels.regions.graph import Successors, mark_affected
from rpomdp_kernels.regions.vectors import mark_changed

AIM = 0.6  # of the trigger: a region that needs new vectors is covered this finely
_PATIENCE = 60  # checks with no new best rise, after which exact updates are no longer offered
_FIRST_CAPACITY = 2**18  # vertices
_WHAT = "the vertex certificate"


class ResidualBound(NamedTuple):
    """Bounds on HV - V and on V - HV, and the rows that would mend each region."""

    rises: Floats  # by region
    fall: float
    counts: Longs
    rows: Floats
    complete: bool  # whether every region had room to get down to the trigger
    update: Vectors | None = None  # HV, in place of the rows, where it is hardly larger than V

    @property
    def rise(self) -> float:
        return float(self.rises.max())


def _vertex_bytes(n: int) -> int:
    return 8 * (n + FIELDS) + 4 * (2 * n + 5) + 32 + 16 * n


def _storage(workspace: Workspace, n: int, capacity: int) -> Polytope:
    if capacity > _FIRST_CAPACITY:  # below that, little of it is ever touched
        workspace.memory.require(_vertex_bytes(n) * capacity * workspace.sharers, _WHAT)
    return Polytope(
        n,
        capacity,
        sizes=np.zeros(16, np.int64),
        numbers=np.empty(capacity * (n + FIELDS)),
        links=np.empty(capacity * (2 * n + 2), np.int32),
        spare=np.empty(capacity, np.int32),
        taken=np.empty(capacity, np.int32),
        made=np.empty(capacity, np.int32),
        slots=np.empty(2 * n * capacity, np.int64),
        queue=np.empty(4 * capacity),
    )


def _points_of(_: Workspace, sizes: Longs, points: Vectors, regions: Longs) -> Vectors:
    return take(points, sizes, regions)


def _certify(
    workspace: Workspace,
    table: Table,
    vectors: Vectors,
    regions: Longs,
    points: Vectors,
    limits: tuple[float, float, float],
    capacity: int,
    lp: str,
) -> tuple[Floats, Floats]:
    """For each region (new rows, fitted, bound on HV - V, bound on V - HV), and the new rows."""
    held = workspace.keep("polytope", table, dict[int, Polytope])
    if capacity not in held:
        held.clear()
        held[capacity] = _storage(workspace, int(np.diff(table.source_start).max()), capacity)
    findings = np.empty((len(regions), 4))
    work = held[capacity], workspace.scratch(table), workspace.control(lp)
    (length,) = workspace.with_heap(
        _WHAT, lambda heap: certify(table, regions, vectors, points, *limits, *work, heap, findings)
    )
    return findings, workspace.heap[:length].copy()


class VertexCertificate:
    """Checks the vertices of each region's cells. A region that passed, and has not changed since,
    nor have those that it leads to, is not checked again."""

    def __init__(self, problem: Problem, lp: str, graph: Successors) -> None:
        self.problem, self.lp, self._graph = problem, lp, graph
        n = int(problem.sizes.max())
        self._capacity = max(min(_FIRST_CAPACITY, 8**n, 2**27 // _vertex_bytes(n)), n + 8)
        self._checked: Vectors | None = None
        self._findings = np.zeros((len(problem.sizes), 4))

    @property
    def size(self) -> int:
        """The bytes that each worker may use at the next check."""
        return self._capacity * _vertex_bytes(int(self.problem.sizes.max()))

    def check(
        self, vectors: Vectors, points: Vectors, epsilon: float, trigger: float
    ) -> ResidualBound:
        sizes, workers = self.problem.sizes, self.problem.run.workers
        limits = (max(epsilon, trigger), trigger, AIM * trigger)
        regions = self._in_doubt(vectors, trigger)
        each = 400 if sizes.max() < 6 else 1  # regions that make a job worth sending
        pieces = min(
            -(-len(regions) // each) * (1 + (each > 1 and len(regions) > 60)), 32 * workers.width
        )
        groups = np.array_split(regions, pieces) if pieces else []
        own = self.problem.run.threads.map(_points_of, sizes, points, [(g,) for g in groups])
        jobs = [(*job, limits, self._capacity, self.lp) for job in zip(groups, own, strict=True)]
        # The dearest go first, so that no worker is left with one of them at the end.
        cost = vectors.count * sizes.astype(np.float64) ** 2
        order = np.argsort([-cost[group].max() for group in groups], kind="stable")
        done = workers.map(_certify, self.problem.table, vectors, [jobs[k] for k in order])
        parts = [done[k] for k in np.argsort(order)]
        for group, (findings, _) in zip(groups, parts, strict=True):
            self._findings[group] = findings
        self._checked = vectors
        count, fitted, rise, fall = self._findings.T
        self._capacity *= 1 if fitted.all() else 4
        rows = np.concatenate([np.empty(0), *(part[1] for part in parts)])
        return ResidualBound(
            rise.copy(), float(fall.max()), count.astype(np.int64), rows, bool(fitted.all())
        )

    def _in_doubt(self, vectors: Vectors, trigger: float) -> Longs:
        count, fitted, rise, fall = self._findings.T
        everyone = np.arange(len(count))
        if self._checked is None or len(count) == 1:
            return everyone
        moved, changed = np.empty(len(count), bool), np.empty(len(count), bool)
        mark_changed(self._checked, vectors, self.problem.sizes, moved)
        mark_affected(self._graph, everyone, moved, changed)
        return np.flatnonzero(
            changed | (count > 0) | (fitted == 0) | (np.maximum(rise, fall) > trigger)
        )


class PruningCertificate:
    """Makes one exact update by incremental pruning, and compares it with the vectors by LPs."""

    def __init__(self, problem: Problem, lp: str, tolerance: float | None) -> None:
        self.problem, self._updater, self._tolerance = problem, Updater(problem, lp), tolerance
        self._best, self._stalls = np.inf, 0

    def check(
        self, vectors: Vectors, points: Vectors, epsilon: float, trigger: float
    ) -> ResidualBound:
        updater, workspace = self._updater, self.problem.run.threads.workspace
        tolerance = 0.35 * trigger / updater.purges
        new, loss = updater.update(vectors, min(tolerance, self._tolerance or tolerance))
        least, most = updater.change(new, vectors)
        count, rows = np.zeros(len(self.problem.sizes), np.int64), np.empty(0)
        rises = np.full(len(count), most + loss)
        self._stalls += most >= self._best
        self._best = min(self._best, most)
        if most + loss > trigger:
            if len(new.offset) <= 1.5 * len(vectors.offset) + 8 and self._stalls < _PATIENCE:
                return ResidualBound(rises, -least, count, rows, True, new)
            start, control = self.problem.regions.start, workspace.control(updater.lp)
            floor = AIM * max(trigger - loss, 0.0)
            (length,) = workspace.with_heap(
                "the residual",
                lambda heap: improvers(start, new, vectors, floor, control, heap, count),
            )
            rows = workspace.heap[:length].copy()
        return ResidualBound(rises, -least, count, rows, True)
