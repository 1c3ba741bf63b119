"""Sets of vectors stored state-major, in tiles of eight, for pricing and dominance tests.

Coordinate ``i`` of vector ``k`` is at ``(k // 8) * 8 * d + 8 * i + k % 8``. The spare lanes of the
last tile repeat its first vector.
"""

import numpy as np

from rpomdp_kernels.arrays import LANES, ROUNDING, Floats
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import (
    Lanes,
    add,
    any_greater,
    at,
    fma,
    lane,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    subtract,
    total,
    where_greater,
)

_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)


@inline
def tiled_size(count: int, d: int) -> int:
    return ((count + LANES - 1) >> 3) * LANES * d


@inline
def origin(k: int, d: int) -> int:
    """Where vector k's first coordinate is. The others follow at steps of eight."""
    return (k >> 3) * LANES * d + (k & 7)


@inline
def append(tiles: Floats, count: int, d: int, vector: Floats) -> None:
    base = origin(count, d)
    for i in range(d):
        if count & 7 == 0:
            store(tiles, base + i * LANES, splat(at(vector, i)))
        else:
            tiles[np.uint64(base + i * LANES)] = at(vector, i)


@inline
def belief_size(d: int) -> int:
    """A belief is followed by room for its support: (place in a tile, weight) pairs."""
    return 3 * d


@inline
def _list_support(belief: Floats, d: int) -> int:
    end = d
    for i in range(d):
        belief[np.uint64(end)], belief[np.uint64(end + 1)] = i * LANES, at(belief, i)
        end += 2 * (at(belief, i) != 0.0)
    return end


@inline
def _scores(tiles: Floats, base: int, d: int, belief: Floats, end: int) -> Lanes:
    sums, t = splat(0.0), d
    while t < end:
        sums = fma(splat(at(belief, t + 1)), load(tiles, base + int(at(belief, t))), sums)
        t += 2
    return sums


@inline
def _first_at(values: Lanes, starts: Lanes, wanted: float) -> int:
    """The lowest index among the lanes whose value is the largest, ``wanted``."""
    indices = add(starts, load(_LANE_NUMBERS, 0))
    return int(smallest(where_greater(splat(wanted), values, splat(2.0**52), indices)))


@inline
def _rank(
    tiles: Floats, count: int, d: int, belief: Floats, end: int
) -> tuple[Lanes, Lanes, Lanes]:
    """In each lane: the best score, the index at which its tile starts, and the second best."""
    best, starts, second = splat(-np.inf), splat(0.0), splat(-np.inf)
    k, step = 0, LANES * d
    while k + 3 * LANES < count:
        s0 = s1 = s2 = s3 = splat(0.0)
        t = d
        while t < end:
            weight, spot = splat(at(belief, t + 1)), k * d + int(at(belief, t))
            s0 = fma(weight, load(tiles, spot), s0)
            s1 = fma(weight, load(tiles, spot + step), s1)
            s2 = fma(weight, load(tiles, spot + 2 * step), s2)
            s3 = fma(weight, load(tiles, spot + 3 * step), s3)
            t += 2
        if any_greater(maximum(maximum(s0, s1), maximum(s2, s3)), second):
            best, starts, second = _admit(s0, k, best, starts, second)
            best, starts, second = _admit(s1, k + LANES, best, starts, second)
            best, starts, second = _admit(s2, k + 2 * LANES, best, starts, second)
            best, starts, second = _admit(s3, k + 3 * LANES, best, starts, second)
            second = maximum(second, splat(largest(second)))
        k += 4 * LANES
    while k < count:
        best, starts, second = _admit(
            _scores(tiles, k * d, d, belief, end), k, best, starts, second
        )
        k += LANES
    return best, starts, second


@inline
def _admit(
    scores: Lanes, k: int, best: Lanes, starts: Lanes, second: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    starts = where_greater(scores, best, splat(k), starts)
    return maximum(scores, best), starts, maximum(minimum(scores, best), second)


@inner
def price(tiles: Floats, count: int, d: int, belief: Floats) -> tuple[int, float]:
    """The index and value of the first vector that is best at a belief."""
    best, starts, _ = _rank(tiles, count, d, belief, _list_support(belief, d))
    value = largest(best)
    return _first_at(best, starts, value), value


@inner
def nearest_cover(tiles: Floats, count: int, d: int, vector: Floats) -> tuple[int, float]:
    """The vector that falls short of ``vector`` by the least in its worst coordinate.

    Returns its index and that shortfall. Stops at the first tile with a shortfall of 0 or less.
    """
    nearest, value = 0, -np.inf
    k = (count - 1) & ~7  # the newest are likeliest to be near
    while k >= 0 and value < 0.0:
        lead, i, ahead = splat(np.inf), 0, True
        while ahead and i < d:
            stop = min(i + LANES, d)
            while i < stop:
                gap = subtract(load(tiles, k * d + i * LANES), splat(at(vector, i)))
                lead, i = minimum(gap, lead), i + 1
            ahead = any_greater(lead, splat(value))
        if ahead:
            value = largest(lead)
            nearest = _first_at(lead, splat(k), value)
        k -= LANES
    return nearest, -value


@inner
def best_at(tiles: Floats, count: int, d: int, belief: Floats) -> int:
    """The best vector at a belief; on a tie, the lexicographically largest (Appendix B)."""
    if count == 1:
        return 0
    end = _list_support(belief, d)
    best, starts, second = _rank(tiles, count, d, belief, end)
    value, size = largest(best), 0.0
    winner = _first_at(best, starts, value)
    for t in range(d, end, 2):
        size += abs(at(tiles, origin(winner, d) + int(at(belief, t)))) * at(belief, t + 1)
    floor = splat(value - size * ROUNDING / 8 - 1e-300)
    if total(where_greater(best, floor, splat(1.0), splat(0.0))) == 1 and not any_greater(
        second, floor
    ):
        return winner
    for start in range(0, count, LANES):
        scores = _scores(tiles, start * d, d, belief, end)
        if not any_greater(scores, floor):
            continue
        for k in range(start, min(start + LANES, count)):
            if k == winner or not lane(scores, k - start) > lane(floor, 0):
                continue
            for i in range(d):
                mine = at(tiles, origin(k, d) + i * LANES)
                lead = mine - at(tiles, origin(winner, d) + i * LANES)
                if abs(lead) > abs(mine) * ROUNDING / 8:
                    winner = k if lead > 0.0 else winner
                    break
    return winner
