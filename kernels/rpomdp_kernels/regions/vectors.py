"""Copying and comparing the regions' sets of vectors. ``sizes`` is by place in the given lists."""

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import Floats, Longs, Matrix, Regions, Vectors
from rpomdp_kernels.compiling.jit import kernel
from rpomdp_kernels.compiling.simd import at


@kernel
def lay_out(sizes: Longs, room: Longs, first: Longs, offset: Longs) -> None:
    """Give each region ``room`` slots, with their values end to end."""
    slot = end = 0
    for r in range(len(sizes)):
        first[r] = slot
        for _ in range(room[r]):
            offset[slot] = end
            slot, end = slot + 1, end + sizes[r]


@kernel
def append_vectors(
    source: Vectors, origins: Longs, target: Vectors, destinations: Longs, sizes: Longs
) -> None:
    """Add the vectors of each origin to those of its destination, which has slots to spare."""
    for t in range(len(origins)):
        first, count, r = source.first[origins[t]], source.count[origins[t]], destinations[t]
        free = target.first[r] + target.count[r]
        for k in range(count):
            old, new = at(source.offset, first + k), at(target.offset, free + k)
            target.action[np.uint64(free + k)] = at(source.action, first + k)
            for i in range(sizes[t]):
                target.values[np.uint64(new + i)] = at(source.values, old + i)
        target.count[r] += count


@kernel
def restrict(regions: Regions, full: Matrix, values: Floats) -> None:
    """Write each region's part of every vector in ``full[k, s]``, end to end."""
    end = 0
    for r in range(len(regions.start) - 1):
        for k in range(len(full)):
            for place in range(regions.start[r], regions.start[r + 1]):
                values[end] = full[k, regions.state[place]]
                end += 1


@kernel
def mark_changed(old: Vectors, new: Vectors, sizes: Longs, changed: NDArray[np.bool_]) -> None:
    """Mark each region whose vectors differ in number, order or value."""
    for r in range(len(sizes)):
        differs = old.count[r] != new.count[r]
        for k in range(new.count[r]):
            if differs:
                break
            was, now = at(old.offset, old.first[r] + k), at(new.offset, new.first[r] + k)
            for i in range(sizes[r]):
                differs |= at(old.values, was + i) != at(new.values, now + i)
        changed[r] = differs
