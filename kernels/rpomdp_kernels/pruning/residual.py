"""The restricted Bellman residual between two sets of vectors (Section 9)."""

import numpy as np

from rpomdp_kernels.arrays import (
    NO_ROOM,
    ROUNDING,
    STOPPED,
    Control,
    Floats,
    Longs,
    Regions,
    Vectors,
)
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import raised
from rpomdp_kernels.pruning.simplex import ask_fallback, dominate, excess_over, margin_at, work_size
from rpomdp_kernels.pruning.tiles import append, belief_size, price, tiled_size


@inline
def advantage_size(n: int) -> int:
    """How many numbers `advantage` needs."""
    return (work_size(n) + belief_size(n) + n + 7) & ~7


@inner
def advantage(
    tiles: Floats,
    count: int,
    n: int,
    vector: Floats,
    floor: float,
    control: Control,
    work: Floats,
) -> tuple[float, float]:
    """Proved bounds on the most by which a vector beats a set: `dominate`, run to its optimum.

    They are close unless the upper one is at most ``floor``. A finite lower bound is the margin
    at the belief left in ``work[work_size(n):]``.
    """
    belief, alpha = work[work_size(n) :], work[work_size(n) + belief_size(n) :]
    size = 0.0
    for i in range(n):
        alpha[i] = vector[i] - floor
        size = max(size, abs(vector[i]))
    negligible = min(2**12 * ROUNDING * (size + abs(floor)), 1e-4 * abs(floor) + 1e-300)
    lower, upper, pointwise = dominate(
        tiles, count, n, alpha, negligible, np.inf, control, work, belief
    )
    if pointwise <= negligible:
        return -np.inf, pointwise + floor
    noise = ROUNDING * size + 1e-9 * pointwise
    if control.pivots > 0 and (upper <= noise or upper - lower <= noise):
        control.lps[0] += 1
    else:
        ask_fallback(control, alpha, 1, tiles, count, n, belief)
        upper = min(upper, excess_over(alpha, belief[n:], n))
        lower = -np.inf if np.isnan(belief[0]) else margin_at(tiles, count, n, alpha, belief)
    return lower + floor, upper + floor


@inner
def tile_region(vectors: Vectors, r: int, n: int, tiles: Floats) -> None:
    for k in range(vectors.count[r]):
        append(tiles, k, n, vectors.values[vectors.offset[vectors.first[r] + k] :])


@inner
def _rise(
    new: Vectors, old: Vectors, r: int, n: int, floor: float, control: Control, heap: Floats
) -> float:
    """An upper bound on max_b (new(b) - old(b)) in a region: tight, if that is above ``floor``."""
    tiles = heap[advantage_size(n) :]
    tile_region(old, r, n, tiles)
    for k in range(new.first[r], new.first[r] + new.count[r]):
        if raised(control.stop):
            return np.inf
        vector = new.values[new.offset[k] :]
        floor = max(floor, advantage(tiles, old.count[r], n, vector, floor, control, heap)[1])
    return floor


@inline
def _corner(vectors: Vectors, r: int, i: int) -> float:
    best = -np.inf
    for k in range(vectors.first[r], vectors.first[r] + vectors.count[r]):
        best = max(best, vectors.values[vectors.offset[k] + i])
    return best


@kernel
def ropomdp_stop(
    start: Longs, new: Vectors, old: Vectors, within: float, control: Control, heap: Floats
) -> tuple[int, float, float]:
    """The paper's ``ROPOMDPstop`` (Figure 6), which here measures the residual that it tests.

    Returns a status, and proved tight bounds on the least and the most of new(b) - old(b). The
    paper's answer is yes if neither is larger than epsilon in size. They are infinite if the
    corners alone show them to be more than ``within`` apart.
    """
    rise = fall = -np.inf
    for r in range(len(start) - 1):
        for i in range(start[r + 1] - start[r]):
            difference = _corner(new, r, i) - _corner(old, r, i)
            rise, fall = max(rise, difference), max(fall, -difference)
    if rise + fall > within:
        return 0, -np.inf, np.inf
    for r in range(len(start) - 1):
        n = start[r + 1] - start[r]
        if advantage_size(n) + tiled_size(max(new.count[r], old.count[r]), n) > len(heap):
            return NO_ROOM, 0.0, 0.0
        rise = _rise(new, old, r, n, rise, control, heap)  # 1(c): each new vector against the old
        fall = _rise(old, new, r, n, fall, control, heap)  # 1(b): each old vector against the new
    return STOPPED if raised(control.stop) else 0, -fall, rise


@kernel
def corner_values(regions: Regions, vectors: Vectors, values: Floats) -> None:
    """Raise each state's value to the best that any vector gives it."""
    for r in range(len(regions.start) - 1):
        for place in range(regions.start[r], regions.start[r + 1]):
            s = regions.state[place]
            values[s] = max(values[s], _corner(vectors, r, place - regions.start[r]))


@kernel
def shortfall(regions: Regions, vectors: Vectors, state_upper: Floats) -> float:
    """A bound on how far the vectors lie below a function that is linear in the states."""
    worst = 0.0
    for r in range(len(regions.start) - 1):
        least, lo = np.inf, regions.start[r]
        for k in range(vectors.first[r], vectors.first[r] + vectors.count[r]):
            most = -np.inf
            for place in range(lo, regions.start[r + 1]):
                value = vectors.values[vectors.offset[k] + place - lo]
                most = max(most, state_upper[regions.state[place]] - value)
            least = min(least, most)
        worst = max(worst, least)
    return worst


@kernel
def improvers(
    start: Longs,
    new: Vectors,
    old: Vectors,
    floor: float,
    control: Control,
    heap: Floats,
    counts: Longs,
) -> tuple[int]:
    """Pick few enough of the new vectors that, with the old, are within ``floor`` of all of them.

    Writes their rows to the heap, each with the belief where it was needed. Returns their length.
    """
    end = 0
    for r in range(len(start) - 1):
        n, count = start[r + 1] - start[r], old.count[r]
        need = advantage_size(n) + tiled_size(count + new.count[r], n) + tiled_size(new.count[r], n)
        spare = (len(heap) - need) & ~7
        if spare < end + new.count[r] * (2 * n + 1):
            return (NO_ROOM,)
        work, offered = heap[spare:], heap[spare + advantage_size(n) :]
        tiles, belief = offered[tiled_size(new.count[r], n) :], work[work_size(n) :]
        tile_region(old, r, n, tiles)
        tile_region(new, r, n, offered)
        k = new.first[r]
        while k < new.first[r] + new.count[r] and count < old.count[r] + new.count[r]:
            if raised(control.stop):
                return (STOPPED,)
            lower = advantage(tiles, count, n, new.values[new.offset[k] :], floor, control, work)[0]
            if not lower > floor + 64 * ROUNDING * abs(price(tiles, count, n, belief)[1]):
                k += 1
                continue
            best = new.first[r] + price(offered, new.count[r], n, belief)[0]
            for i in range(n):
                heap[end + i], heap[end + n + i] = new.values[new.offset[best] + i], belief[i]
            heap[end + 2 * n] = new.action[best]
            append(tiles, count, n, heap[end:])
            count, end = count + 1, end + 2 * n + 1
        counts[r] = count - old.count[r]
    return (end,)
