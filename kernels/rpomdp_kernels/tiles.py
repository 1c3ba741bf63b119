"""Sets of vectors stored state-major, in tiles of eight, for pricing and dominance tests.

Coordinate ``i`` of vector ``k`` is at ``(k // 8) * 8 * d + 8 * i + k % 8``. The spare lanes of the
last tile repeat its first vector.
"""

import numpy as np

from rpomdp_kernels.arrays import LANES, ROUNDING, Floats
from rpomdp_kernels.jit import inline, inner
from rpomdp_kernels.simd import (
    Lanes,
    add,
    any_greater,
    at,
    fma,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    subtract,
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
def _scores(tiles: Floats, base: int, d: int, belief: Floats) -> Lanes:
    even = odd = splat(0.0)
    i = 0
    while i + 1 < d:
        even = fma(splat(at(belief, i)), load(tiles, base + i * LANES), even)
        odd = fma(splat(at(belief, i + 1)), load(tiles, base + (i + 1) * LANES), odd)
        i += 2
    if i < d:
        even = fma(splat(at(belief, i)), load(tiles, base + i * LANES), even)
    return add(even, odd)


@inline
def _first_at(values: Lanes, starts: Lanes, wanted: float) -> int:
    """The lowest index among the lanes whose value is the largest, ``wanted``."""
    indices = add(starts, load(_LANE_NUMBERS, 0))
    return int(smallest(where_greater(splat(wanted), values, splat(2.0**52), indices)))


@inline
def price(tiles: Floats, count: int, d: int, belief: Floats) -> tuple[int, float]:
    """The index and value of the first vector that is best at a belief."""
    best, starts = splat(-np.inf), splat(0.0)
    k = 0
    while k < count:
        scores = _scores(tiles, k * d, d, belief)
        starts = where_greater(scores, best, splat(k), starts)
        best = maximum(scores, best)
        k += LANES
    value = largest(best)
    return _first_at(best, starts, value), value


@inline
def nearest_cover(tiles: Floats, count: int, d: int, vector: Floats) -> tuple[int, float]:
    """The vector that falls short of ``vector`` by the least in its worst coordinate.

    Returns its index and that shortfall. Stops at the first tile with a shortfall of 0 or less.
    """
    best, starts = splat(-np.inf), splat(0.0)
    k = 0
    while k < count:
        lead = splat(np.inf)
        for i in range(d):
            lead = minimum(subtract(load(tiles, k * d + i * LANES), splat(at(vector, i))), lead)
        starts = where_greater(lead, best, splat(k), starts)
        best = maximum(lead, best)
        if any_greater(lead, splat(-1e-300)):
            break
        k += LANES
    value = largest(best)
    return _first_at(best, starts, value), -value


@inner
def best_at(tiles: Floats, count: int, d: int, belief: Floats) -> int:
    """The best vector at a belief; of those that tie, the lexicographically largest (Appendix B)."""
    if count == 1:
        return 0
    winner, value = price(tiles, count, d, belief)
    size = 0.0
    for i in range(d):
        size += abs(at(tiles, origin(winner, d) + i * LANES)) * at(belief, i)
    floor = value - size * ROUNDING / 8 - 1e-300
    for start in range(0, count, LANES):
        if not any_greater(_scores(tiles, start * d, d, belief), splat(floor)):
            continue
        for k in range(start, min(start + LANES, count)):
            if k == winner:
                continue
            score, ahead = 0.0, 0.0
            for i in range(d):
                mine = at(tiles, origin(k, d) + i * LANES)
                lead = mine - at(tiles, origin(winner, d) + i * LANES)
                score += mine * at(belief, i)
                if ahead == 0.0 and abs(lead) > abs(mine) * ROUNDING / 8:
                    ahead = lead
            if ahead > 0.0 and score > floor:
                winner = k
    return winner
