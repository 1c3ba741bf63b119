"""What the search has learnt: vectors and points, whose long parts lie in one arena.

In a round each worker gets its own copy of the short parts, with free slots, and its own stretch of
the arena. Afterwards the copies are merged in a fixed order, so no result depends on timing.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from rpomdp.common.rows import spans, starts_of
from rpomdp.regions.systems import owners
from rpomdp.runtime.memory import Memory
from rpomdp.solvers.base import State
from rpomdp_kernels.acting.controller import Graph
from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Table, Vectors
from rpomdp_kernels.search.floor import BLOCK, HAS_VALUES, LINKS, Floor, collect, move
from rpomdp_kernels.search.sawtooth import BASE, GROUP, USED, VALUE, Ceiling, Q, rebase

_RETIRED = 2**22  # numbers kept of the vectors that are only leaned on


class VectorList(NamedTuple):
    """In order of region."""

    region: Ints
    offset: Longs
    action: Ints
    used: Floats


class PointList(NamedTuple):
    """In order of region, the oldest first. See `Ceiling` for the columns."""

    region: Ints
    key: Floats
    head: Floats
    facts: Floats


def _end_to_end(*lists: Any) -> list[Any]:
    return [np.concatenate(columns) for columns in zip(*lists, strict=True)]


def _pick(items: NamedTuple, chosen: Longs) -> list[np.ndarray]:
    return [column.take(chosen, axis=0) for column in items]


class Stock:
    """``corner`` and ``informed`` are by place in the regions."""

    def __init__(self, table: Table, corner: Floats, informed: Floats, memory: Memory) -> None:
        self.table, self.corner, self.informed, self.memory = table, corner, informed, memory
        self.linked = len(table.lane_observation) > 0
        self.sizes = np.diff(table.source_start)
        self.links = np.diff(table.panel_start) * LANES * self.linked  # by block
        self.arena, self.filled = np.empty(0), 0
        self.vectors = VectorList(*(np.empty(0, t) for t in (np.int32, np.int64, np.int32, float)))
        self.points = PointList(
            np.empty(0, np.int32), np.empty(0), np.empty((0, 4)), np.empty((0, Q + table.actions))
        )
        self.stretches = np.empty((0, 2), np.int64)  # by worker: the next free place, the last
        self._stretch = 0

    def start_from(self, vectors: Vectors) -> Self:
        """Take packed vectors. If links are kept, they must be the blind ones, by action."""
        region = owners(starts_of(vectors.count))
        block = region.astype(np.int64) * self.table.actions + vectors.action
        sizes, links = self.sizes[region], self.links[block]
        offset = np.cumsum(links + 2 + sizes) - sizes
        self.filled = int(offset[-1] + sizes[-1])
        self.arena = np.empty(self.filled)
        self.arena[spans(offset, sizes)] = vectors.values
        self.arena[offset + BLOCK], self.arena[offset + HAS_VALUES] = block, 1.0
        lane = spans(0 * links, links)
        panel = self.table.panel_start[block].repeat(links) + lane // LANES
        successor = vectors.first[self.table.panel_target[panel]] + vectors.action.repeat(links)
        self.arena[offset.repeat(links) + LINKS - lane] = offset[successor]
        self.vectors = VectorList(region, offset, vectors.action, np.zeros(len(region)))
        return self

    def working_set(self) -> Vectors:
        count = np.bincount(self.vectors.region, minlength=len(self.sizes))
        return Vectors(
            starts_of(count), count, self.vectors.offset, self.vectors.action, self.arena
        )

    def _slots(self, region: Ints, free: int) -> tuple[Longs, Longs, Longs]:
        count = np.bincount(region, minlength=len(self.sizes))
        return starts_of(count + free), count, np.arange(len(region)) + region * np.int64(free)

    def lend(self, free: int, where: Ints, zeros: int) -> tuple[Floor, Ceiling]:
        """A worker's private copies, with ``free`` slots of each kind in each region."""

        def spread(column: Any) -> np.ndarray:
            roomy = np.empty((first[-1], *column.shape[1:]), column.dtype)
            if len(count) == 1:
                roomy[: len(column)] = column
            else:
                roomy[slots] = column
            return roomy

        first, count, slots = self._slots(self.vectors.region, free)
        offset, action, used = map(spread, self.vectors[1:])
        vectors = Vectors(first, count, offset, action, self.arena)
        floor = Floor(vectors, used, spread(np.arange(len(slots))), self.linked)
        first, count, slots = self._slots(self.points.region, free)
        key, head, facts = map(spread, self.points[1:])
        corner, informed = self.corner, self.informed.ravel()
        return floor, Ceiling(
            corner, informed, first, count, key, head.ravel(), facts, where, zeros
        )

    def take_back(self, floor: Floor, ceiling: Ceiling) -> "Findings":
        """What a worker changed. This only reads the stock, so workers may do it side by side."""
        vectors = floor.vectors
        slots = spans(vectors.first[:-1], vectors.count)
        number = floor.number[slots]
        used = np.full(len(self.vectors.region) + 1, -np.inf)  # stays so if it was dominated
        used[number] = floor.used[slots]
        fresh = slots[number < 0]
        region = (np.searchsorted(vectors.first, fresh, "right") - 1).astype(np.int32)
        added = VectorList(region, vectors.offset[fresh], vectors.action[fresh], floor.used[fresh])
        known = np.bincount(self.points.region, minlength=len(self.sizes))
        fresh = spans(ceiling.first[:-1] + known, ceiling.count - known)
        region = owners(starts_of(ceiling.count - known))
        head, facts = ceiling.head.reshape(-1, 4), ceiling.facts
        points = PointList(region, ceiling.key[fresh], head[fresh], facts[fresh])
        return Findings(used[:-1], added, facts.take(spans(ceiling.first[:-1], known), 0), points)

    def merge(self, findings: list["Findings"], vectors_since: float, points_since: float) -> None:
        """Take in a round's findings, and forget what has not been used since the given rounds."""
        used = np.max([found.used for found in findings], axis=0)
        dominated = np.min([found.used for found in findings], axis=0) == -np.inf
        # Equal vectors may have replaced one another, but only new ones, which all stay.
        old = self.vectors._replace(used=np.where(dominated, -np.inf, used))
        vectors = VectorList(*_end_to_end(old, *(found.added for found in findings)))
        latest = np.full(len(self.sizes), -np.inf)
        np.maximum.at(latest, vectors.region, vectors.used)
        alive = np.flatnonzero(vectors.used >= np.minimum(vectors_since, latest)[vectors.region])
        self.vectors = VectorList(*_pick(vectors, _by_region(vectors.region, alive)))

        facts = findings[0].facts
        for found in findings[1:]:
            used = np.maximum(facts[:, USED], found.facts[:, USED])
            np.minimum(facts, found.facts, out=facts)
            facts[:, USED] = used
        new = _without_twins([found.points for found in findings])
        old_points = self.points._replace(facts=facts)
        points = PointList(*_end_to_end(old_points, new))
        alive = np.flatnonzero(points.facts[:, USED] >= points_since)
        self.points = PointList(*_pick(points, _by_region(points.region, alive)))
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

    def set_corners(self, corner: Floats, informed: Floats) -> None:
        """Take lower corners, and measure every point's gain from them."""
        self.corner, self.informed = corner, informed
        points, base = self.points, np.empty(len(self.points.key))
        rebase(self.records(), self.table.source_start[points.region], self.arena, corner, base)
        points.facts[:, BASE] = base
        points.facts[:, VALUE] = np.minimum(points.facts[:, VALUE], base)
        self._set_gains()

    def make_room(self, workers: int) -> None:
        """See that each worker's stretch of the arena has room for a step."""
        if len(self.stretches) != workers or (self.stretches[:, 0] > self.stretches[:, 1]).any():
            self._compact(workers)

    def _compact(self, workers: int) -> Longs:
        """Move what is still needed to a new arena. Returns the offsets of all the vectors in it.

        With no workers it is for packing up a result, which must not fail: the memory for that was
        asked for with the last stretches.
        """
        records = self.records()
        lengths = 3 + 2 * ((self.arena[records].astype(np.int64) + GROUP - 2) // GROUP * GROUP)
        step = 3 * int(self.sizes.max()) + int(self.links.max()) + 16
        written = self.filled + int((self.stretches[:, 0] - self._stretch_starts()).sum())
        stretch = max(self.filled, 2**20) // max(workers, 1) + 16 * step
        if workers:
            size = 2 * (self.filled + workers * stretch)
            self.memory.require(8 * size, "the search's vectors and points")
        arena = np.empty(written + workers * stretch)
        found = np.empty(written // 3 + 1 if self.linked else len(self.vectors.offset), np.int64)
        allowance = min(_RETIRED, self.memory.limit // 256)
        count, end = collect(
            self.table, self.arena, self.vectors.offset, self.linked, allowance, arena, found
        )
        self.vectors = self.vectors._replace(offset=found[: len(self.vectors.offset)].copy())
        moved = end + starts_of(lengths)
        move(self.arena, records, lengths, arena[end:])
        self.points.head[:, 3] = moved[:-1]
        self.arena, self.filled, self._stretch = arena, int(moved[-1]), stretch
        starts = self.filled + stretch * np.arange(workers)
        self.stretches = np.column_stack([starts, starts + stretch - step])
        return found[:count]

    def _stretch_starts(self) -> Longs:
        return self.filled + self._stretch * np.arange(len(self.stretches))

    def controller(self, observations: int) -> tuple[Vectors, Graph]:
        """The working vectors, and the graph of all that they lean on, free of the arena."""
        nodes, table = self._compact(0), self.table
        arena = self.arena
        block = arena[nodes + BLOCK].astype(np.int32)
        links = self.links[block]
        targets = arena[(nodes + LINKS).repeat(links) - spans(0 * links, links)].astype(np.int64)
        kept = arena[nodes + HAS_VALUES].copy()
        arena[nodes + HAS_VALUES] = np.arange(len(nodes))
        numbers = arena[targets + HAS_VALUES].astype(np.int32)
        arena[nodes + HAS_VALUES] = kept
        sizes = self.sizes[block // table.actions] * (kept > 0)
        values, offset = np.empty(sizes.sum()), starts_of(sizes)[:-1]
        move(arena, nodes, sizes, values)
        labels = table.panel_target.repeat(LANES) * np.int64(observations) + table.lane_observation
        graph = Graph(
            observations,
            block,
            np.where(kept > 0, offset, -1),
            starts_of(links),
            numbers,
            table.panel_start * LANES,
            np.where(table.lane_observation < 0, -1, labels),
        )
        working = self.working_set()
        working = working._replace(first=working.first[:-1], offset=offset[: len(working.offset)])
        return working._replace(values=values), graph

    def state(self) -> State:
        self._compact(0)
        lists = {f"vector_{name}": column for name, column in self.vectors._asdict().items()}
        lists |= {f"point_{name}": column for name, column in self.points._asdict().items()}
        return lists | {"arena": self.arena[: self.filled]}

    def restore(self, state: State) -> Self:
        self.vectors = VectorList(*(state[f"vector_{name}"] for name in VectorList._fields))
        self.points = PointList(*(state[f"point_{name}"] for name in PointList._fields))
        self.arena, self.filled = state["arena"], len(state["arena"])
        return self


class Findings(NamedTuple):
    used: Floats  # of the old vectors
    added: VectorList
    facts: Floats  # of the old points
    points: PointList


def _by_region(region: Ints, chosen: Longs) -> Longs:
    return chosen[np.argsort(region[chosen], kind="stable")]


def _without_twins(lists: list[PointList]) -> PointList:
    """The workers' new points. Of those that seem to be one belief, the one with the best bound."""
    points = PointList(*_end_to_end(*lists))
    name = points.region * np.int64(2**36) + (points.key * 2**36).astype(np.int64)
    order = np.lexsort((points.facts[:, VALUE], name))
    first = np.diff(name[order], prepend=-1) != 0
    return PointList(*_pick(points, np.sort(order[first])))
