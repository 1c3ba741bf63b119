"""The difference between two sets of vectors, region by region.

A patched copy equals the original in every array, so a kernel cannot tell them apart.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpomdp.common.rows import spans, starts_of
from rpomdp_kernels.arrays import Floats, Ints, Longs, Vectors


class Patch(NamedTuple):
    """The new slots of some regions. A slot's ``length`` reaches to the next slot's values."""

    regions: Longs
    slots: Longs
    length: Longs
    action: Ints
    values: Floats


def difference(old: Vectors, new: Vectors) -> Patch | None:
    """What turns ``old`` into ``new``; None unless both lay the same regions end to end."""
    if len(old.count) != len(new.count) or not (_in_order(old) and _in_order(new)):
        return None
    before, after = _columns(old), _columns(new)
    changed = np.zeros(len(new.count), bool)
    for (was, old_sizes), (now, sizes) in zip(before, after, strict=True):
        changed |= old_sizes != sizes
        alike = np.flatnonzero(~changed)
        bits = f"i{now.itemsize}"
        unequal = _of(was, old_sizes, alike).view(bits) != _of(now, sizes, alike).view(bits)
        changed[alike.repeat(sizes[alike])[unequal]] = True
    regions = np.flatnonzero(changed)
    return Patch(regions, new.count[regions], *(_of(*column, regions) for column in after))


def patched(old: Vectors, patch: Patch) -> Vectors:
    """New vectors; the old ones are left as they are."""
    extent = np.diff(starts_of(patch.length)[starts_of(patch.slots)])
    parts = (patch.length, patch.slots), (patch.action, patch.slots), (patch.values, extent)
    columns = []
    for (was, old_sizes), (now, new_sizes) in zip(_columns(old), parts, strict=True):
        first, sizes = starts_of(old_sizes)[:-1], old_sizes.copy()
        first[patch.regions], sizes[patch.regions] = len(was) + starts_of(new_sizes)[:-1], new_sizes
        columns.append(np.concatenate([was, now])[spans(first, sizes)])
    count = old.count.copy()
    count[patch.regions] = patch.slots
    return Vectors(starts_of(count)[:-1], count, starts_of(columns[0])[:-1], *columns[1:])


def _in_order(vectors: Vectors) -> bool:
    slots, edges = starts_of(vectors.count), np.append(vectors.offset, len(vectors.values))
    return (
        np.array_equal(vectors.first, slots[:-1])
        and slots[-1] == len(vectors.offset) == len(vectors.action)
        and edges[0] == 0
        and bool((np.diff(edges) >= 0).all())
    )


def _columns(vectors: Vectors) -> list[tuple[NDArray[Any], Longs]]:
    """The slots' lengths, actions and values, each with how many items each region has."""
    edges, count = np.append(vectors.offset, len(vectors.values)), vectors.count
    extent = np.diff(edges[starts_of(count)])
    return [(np.diff(edges), count), (vectors.action, count), (vectors.values, extent)]


def _of(items: NDArray[Any], sizes: Longs, regions: Longs) -> NDArray[Any]:
    return items[spans(starts_of(sizes)[regions], sizes[regions])]
