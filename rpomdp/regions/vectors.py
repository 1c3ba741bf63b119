"""Making and rearranging the regions' sets of vectors."""

import numpy as np

from rpomdp.common.rows import Indices, entries_of, spans, starts_of
from rpomdp_kernels.arrays import Floats, Longs, Regions, Vectors
from rpomdp_kernels.pruning.residual import corner_values


def packed(sizes: Longs, count: Longs, action: Indices, values: Floats) -> Vectors:
    """Vectors whose values lie end to end, region after region."""
    offset = starts_of(sizes.repeat(count))[:-1]
    return Vectors(starts_of(count)[:-1], count, offset, action.astype(np.int32), values)


def take(vectors: Vectors, sizes: Longs, regions: Longs | slice = slice(None)) -> Vectors:
    """A packed copy of some regions' vectors, or of all. ``sizes`` is by region."""
    count = vectors.count[regions]
    slots = spans(vectors.first[: len(sizes)][regions], count)
    values = vectors.values[spans(vectors.offset[slots], sizes[regions].repeat(count))]
    return packed(sizes[regions], count.copy(), vectors.action[slots], values)


def merged(sizes: Longs, parts: list[tuple[Longs, Vectors]]) -> Vectors:
    """Packed vectors from (regions, their vectors) parts. A region gets those of all its parts."""
    owner, offset, action, known = [], [], [], 0
    for regions, part in parts:
        slots = spans(part.first[: len(regions)], part.count)
        owner.append(regions.repeat(part.count))
        offset.append(part.offset[slots] + known)
        action.append(part.action[slots])
        known += len(part.values)
    region = np.concatenate(owner)
    order = np.argsort(region, kind="stable")
    values = np.concatenate([part.values for _, part in parts])
    values = values[spans(np.concatenate(offset)[order], sizes[region[order]])]
    count = np.bincount(region, minlength=len(sizes))
    return packed(sizes, count, np.concatenate(action)[order], values)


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
    places, lengths = entries_of(regions.start, np.arange(len(sizes)).repeat(k))
    values = full[np.tile(np.arange(k), len(sizes)).repeat(lengths), regions.state[places]]
    return packed(sizes, np.full(len(sizes), k), np.tile(action, len(sizes)), values)


def matrix(vectors: Vectors, region: int, columns: Longs) -> Floats:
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


def overlaid(vectors: Vectors, regions: Longs, new: Vectors) -> Vectors:
    """A copy in which some regions have the slots of ``new``. Their old ones stay, unused."""
    first, count = vectors.first.copy(), vectors.count.copy()
    first[regions], count[regions] = new.first + len(vectors.offset), new.count
    offset = np.concatenate([vectors.offset, new.offset + len(vectors.values)])
    action = np.concatenate([vectors.action, new.action])
    return Vectors(first, count, offset, action, np.concatenate([vectors.values, new.values]))


def replaced(vectors: Vectors, sizes: Longs, regions: Longs, new: Vectors) -> Vectors:
    """Packed vectors in which some regions have new ones."""
    return take(overlaid(vectors, regions, new), sizes)


def first_of_each(rows: Floats) -> Longs:
    """The indices of the rows that repeat no earlier one, bit for bit."""
    whole = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")
    return np.sort(np.unique(whole, return_index=True)[1])


def state_values(regions: Regions, vectors: Vectors) -> Floats:
    """The value at each state when it is known: the best of any region that holds it."""
    values = np.full(len(regions.holder_start) - 1, -np.inf)
    corner_values(regions, vectors, values)
    return values
