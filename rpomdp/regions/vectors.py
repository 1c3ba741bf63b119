"""Making and rearranging the regions' sets of vectors."""

import numpy as np

from rpomdp.common.rows import Indices, starts_of
from rpomdp_kernels.arrays import Floats, Longs, Regions, Vectors
from rpomdp_kernels.pruning.residual import corner_values
from rpomdp_kernels.regions.vectors import append_vectors, lay_out, restrict


def packed(sizes: Longs, count: Longs, action: Indices, values: Floats) -> Vectors:
    """Vectors whose values lie end to end, region after region."""
    offset = starts_of(sizes.repeat(count))[:-1]
    return Vectors(starts_of(count)[:-1], count, offset, action.astype(np.int32), values)


def with_room(sizes: Longs, room: Longs) -> Vectors:
    """No vectors yet, and so many slots for each region."""
    slots = int(room.sum())
    first, offset = np.empty(len(room), np.int64), np.empty(slots, np.int64)
    lay_out(sizes, room, first, offset)
    action, values = np.empty(slots, np.int32), np.empty(room @ sizes)
    return Vectors(first, np.zeros(len(room), np.int64), offset, action, values)


def take(
    vectors: Vectors, sizes: Longs, regions: Longs | None = None, room: Longs | None = None
) -> Vectors:
    """A copy of some regions' vectors, or of all. ``sizes`` is by region.

    It is packed, unless ``room`` gives each of those regions more slots than it has vectors.
    """
    places = np.arange(len(sizes if regions is None else regions))
    regions = places if regions is None else regions
    sizes = sizes[regions]
    copy = with_room(sizes, vectors.count[regions] if room is None else room)
    append_vectors(vectors, regions, copy, places, sizes)
    return copy


def merged(sizes: Longs, parts: list[tuple[Longs, Vectors]], room: Longs | int = 0) -> Vectors:
    """The vectors of (distinct regions, their vectors) parts. A region gets those of all its parts.

    They are packed, except that each region has at least ``room`` slots.
    """
    count = np.zeros(len(sizes), np.int64)
    for regions, part in parts:
        count[regions] += part.count
    whole = with_room(sizes, np.maximum(count, room))
    for regions, part in parts:
        append_vectors(part, np.arange(len(regions)), whole, regions, sizes[regions])
    return whole


def from_rows(sizes: Longs, count: Longs, rows: Floats) -> Vectors:
    """The vectors in a purge's rows, in place. A row's witness follows its vector."""
    n = sizes.repeat(count)
    ends = (2 * n + 1).cumsum()
    action = rows[ends - 1].astype(np.int32)
    return Vectors(count.cumsum() - count, count, ends - 2 * n - 1, action, rows)


def witnesses(vectors: Vectors, sizes: Longs) -> Vectors:
    """The beliefs that follow the vectors of `from_rows`, in place."""
    return vectors._replace(offset=vectors.offset + sizes.repeat(vectors.count))


def restricted(regions: Regions, full: Floats, action: Indices) -> Vectors:
    """Give each region its part of every vector in ``full[k, s]``."""
    sizes, k = np.diff(regions.start), len(full)
    values = np.empty(k * len(regions.state))
    restrict(regions, np.ascontiguousarray(full), values)
    return packed(sizes, np.full(len(sizes), k), np.tile(action, len(sizes)), values)


def matrix(vectors: Vectors, region: int, columns: Indices) -> Floats:
    """A copy of one region's vectors, one to a row, at the given local states."""
    first = vectors.first[region]
    offsets = vectors.offset[first : first + vectors.count[region]]
    return vectors.values[offsets[:, None] + columns]


def stacked(stages: list[Vectors]) -> Vectors:
    """Several stages as one, whose regions are those of the first stage, then of the second..."""
    slots = starts_of(np.array([len(stage.offset) for stage in stages]))
    places = starts_of(np.array([len(stage.values) for stage in stages]))
    shifted = [
        stage._replace(first=stage.first + slots[t], offset=stage.offset + places[t])
        for t, stage in enumerate(stages)
    ]
    return Vectors(*map(np.concatenate, zip(*shifted, strict=True)))


def first_of_each(rows: Floats) -> Longs:
    """The indices of the rows that repeat no earlier one, bit for bit."""
    whole = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")
    return np.sort(np.unique(whole, return_index=True)[1])


def state_values(regions: Regions, vectors: Vectors) -> Floats:
    """The value at each state when it is known: the best of any region that holds it."""
    values = np.full(len(regions.holder_start) - 1, -np.inf)
    corner_values(regions, vectors, values)
    return values
