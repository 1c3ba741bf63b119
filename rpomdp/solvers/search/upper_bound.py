"""The upper bound between rounds: belief points, whose long parts lie in one arena.

In a round each worker gets its own copy of the short parts, with free slots, and its own stretch of
the arena. Afterwards the copies are merged in a fixed order, so no result depends on timing.
"""

from typing import NamedTuple

import numpy as np

from rpomdp.common.rows import spans, starts_of
from rpomdp.regions.systems import owners
from rpomdp.runtime.memory import Memory
from rpomdp.solvers.base import State
from rpomdp_kernels.arrays import Floats, Ints, Longs, Table
from rpomdp_kernels.controller.nodes import move
from rpomdp_kernels.search.sawtooth import BASE, GROUP, USED, VALUE, Ceiling, Q, rebase


class PointList(NamedTuple):
    """In order of region, the oldest first. See `Ceiling` for the columns."""

    region: Ints
    key: Floats
    head: Floats
    facts: Floats


class PointFindings(NamedTuple):
    facts: Floats  # of the old points
    points: PointList


def _joined(*lists: PointList) -> PointList:
    return PointList(*map(np.concatenate, zip(*lists, strict=True)))


def _pick(points: PointList, chosen: Longs) -> PointList:
    return PointList._make(column.take(chosen, axis=0) for column in points)


class UpperBoundStore:
    """``corner`` and ``informed`` are by place in the regions."""

    def __init__(self, table: Table, informed: Floats, memory: Memory) -> None:
        self.table, self.memory = table, memory
        self.corner, self.informed = informed.max(axis=1), informed
        self.sizes = np.diff(table.source_start)
        self.arena, self.filled = np.empty(0), 0
        self.points = PointList(
            np.empty(0, np.int32), np.empty(0), np.empty((0, 4)), np.empty((0, Q + table.actions))
        )
        self.stretches = np.empty((0, 2), np.int64)  # by worker: the next free place, the last

    def lend(self, free: int, where: Ints, zeros: int) -> Ceiling:
        """A worker's private copy, with ``free`` slots in each region."""
        region = self.points.region
        count = np.bincount(region, minlength=len(self.sizes))
        first, slots = starts_of(count + free), np.arange(len(region)) + region * np.int64(free)

        def spread(column: Floats) -> Floats:
            roomy = np.empty((first[-1], *column.shape[1:]))
            roomy[slots if len(count) > 1 else slice(len(column))] = column
            return roomy

        key, head, facts = map(spread, self.points[1:])
        corner, informed = self.corner, self.informed.ravel()
        return Ceiling(corner, informed, first, count, key, head.ravel(), facts, where, zeros)

    def take_back(self, ceiling: Ceiling) -> PointFindings:
        """What a worker changed. This only reads the store, so workers may do it side by side."""
        known = np.bincount(self.points.region, minlength=len(self.sizes))
        fresh = spans(ceiling.first[:-1] + known, ceiling.count - known)
        region = owners(starts_of(ceiling.count - known))
        head, facts = ceiling.head.reshape(-1, 4), ceiling.facts
        points = PointList(region, ceiling.key[fresh], head[fresh], facts[fresh])
        return PointFindings(facts.take(spans(ceiling.first[:-1], known), 0), points)

    def merge(self, findings: list[PointFindings], since: float) -> None:
        """Take in a round's findings, and forget the points not used since the given round."""
        facts = findings[0].facts
        for found in findings[1:]:
            used = np.maximum(facts[:, USED], found.facts[:, USED])
            np.minimum(facts, found.facts, out=facts)
            facts[:, USED] = used
        new = _without_twins(_joined(*(found.points for found in findings)))
        points = _joined(self.points._replace(facts=facts), new)
        alive = np.flatnonzero(points.facts[:, USED] >= since)
        self.points = _pick(points, alive[np.argsort(points.region[alive], kind="stable")])
        self._set_gains()

    def _set_gains(self) -> None:
        self.points.head[:, 0] = self.points.facts[:, BASE] - self.points.facts[:, VALUE]

    def records(self) -> Longs:
        return self.points.head[:, 3].astype(np.int64)

    def corner_points(self) -> tuple[Longs, Floats]:
        """The places and facts of the points that are corners."""
        points = self.points
        sure = np.flatnonzero(points.head[:, 2] == 1.0)
        sure = sure[self.arena[points.head[sure, 3].astype(np.int64)] == 1]
        places = self.table.source_start[points.region[sure]] + points.head[sure, 1].astype(
            np.int64
        )
        return places, points.facts[sure]

    def set_corners(self, informed: Floats) -> None:
        """Take lower corners, and measure every point's gain from them."""
        self.corner, self.informed = informed.max(axis=1), informed
        points, base = self.points, np.empty(len(self.points.key))
        rebase(
            self.records(), self.table.source_start[points.region], self.arena, self.corner, base
        )
        points.facts[:, BASE] = base
        points.facts[:, VALUE] = np.minimum(points.facts[:, VALUE], base)
        self._set_gains()

    def make_room(self, workers: int) -> None:
        """See that each worker's stretch of the arena has room for a step."""
        if len(self.stretches) != workers or (self.stretches[:, 0] > self.stretches[:, 1]).any():
            self._compact(workers)

    def _compact(self, workers: int) -> None:
        """Move the points to a new arena, with a stretch for each worker after them."""
        records = self.records()
        lengths = 3 + 2 * ((self.arena[records].astype(np.int64) + GROUP - 2) // GROUP * GROUP)
        moved, step = starts_of(lengths), 2 * int(self.sizes.max()) + 16
        filled = int(moved[-1])
        stretch = max(filled // 2, 2**19) // max(workers, 1) + 16 * step
        if workers:
            self.memory.require(8 * (filled + workers * stretch), "the search's points")
        arena = np.empty(filled + workers * stretch)
        move(self.arena, records, lengths, arena)
        self.points.head[:, 3], self.arena, self.filled = moved[:-1], arena, filled
        starts = filled + stretch * np.arange(workers)
        self.stretches = np.column_stack([starts, starts + stretch - step])

    def state(self) -> State:
        self._compact(0)
        columns = {f"point_{name}": column for name, column in self.points._asdict().items()}
        return columns | {"arena": self.arena}

    def restore(self, state: State) -> None:
        self.points = PointList(*(state[f"point_{name}"] for name in PointList._fields))
        self.arena, self.filled = state["arena"], len(state["arena"])


def _without_twins(points: PointList) -> PointList:
    """Of the points that seem to be one belief, the one with the best bound."""
    name = points.region * np.int64(2**36) + (points.key * 2**36).astype(np.int64)
    order = np.lexsort((points.facts[:, VALUE], name))
    first = np.diff(name[order], prepend=-1) != 0
    return _pick(points, np.sort(order[first]))
