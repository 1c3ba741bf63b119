"""The dominance LP of Appendix B, by a dense revised simplex on its dual.

The advantage of a vector ``alpha`` over a set W is ``max_b min_w (alpha - w) . b``. Its dual is

    minimise x  such that  sum_k lambda_k (w_k - alpha)_i + x - s_i = 0   for each coordinate i,
                           sum_k lambda_k = 1,   lambda >= 0,   s >= 0.

The basis has d + 1 columns however large W is, and its multipliers are a belief, so pricing is
scoring that belief against W. Nothing here is trusted: any belief gives a lower bound on the
advantage, any convex combination an upper one, and both are recomputed from the vectors.
"""

import numpy as np

from rpomdp_kernels.arrays import LANES, Control, Floats
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at, call_fallback, fma, load, raised, splat, store
from rpomdp_kernels.pruning.tiles import nearest_cover, origin, price

LARGEST_BASIS = 1500  # beyond this the inverse is too large to be worth keeping
_PIVOT = 1e-11  # a smaller entry of a scaled column may be rounding alone, and is no pivot


@inline
def _height(d: int) -> int:
    return ((d + LANES) >> 3) * LANES


@inline
def work_size(d: int) -> int:
    """How many numbers `dominate` needs."""
    return (d + 3) * _height(d) if d <= LARGEST_BASIS else 0


@inline
def margin_at(tiles: Floats, count: int, d: int, alpha: Floats, belief: Floats) -> float:
    """By how much ``alpha`` beats the set at a belief."""
    value = 0.0
    for i in range(d):
        value += at(alpha, i) * at(belief, i)
    return value - price(tiles, count, d, belief)[1]


@inline
def _start(tiles: Floats, d: int, alpha: Floats, first: int, scale: float, work: Floats) -> None:
    """The inverse, by columns, of the basis of x (in row d), one vector and d - 1 slacks."""
    height = _height(d)
    basic = (d + 2) * height
    worst, excess = 0, -np.inf
    base = origin(first, d)
    for i in range(d):
        short = at(alpha, i) - at(tiles, base + i * LANES)
        if short > excess:
            worst, excess = i, short
    spot = 0
    while spot < (d + 3) * height:
        store(work, spot, splat(0.0))
        spot += LANES
    for i in range(d):
        work[np.uint64(i * height + i)] = -1.0
        work[np.uint64(worst * height + i)] = 1.0
        slack = excess - at(alpha, i) + at(tiles, base + i * LANES)
        work[np.uint64(d * height + i)] = slack * scale
        work[np.uint64(basic + i)] = -1.0
    work[worst * height + worst], work[worst * height + d] = 0.0, 1.0
    work[d * height + worst], work[d * height + d] = 1.0, excess * scale
    work[basic + worst] = first


@inline
def _pivot(d: int, work: Floats, entering: int) -> bool:
    """Bring in the column held after the inverse. Returns whether a row could leave."""
    height = _height(d)
    column = (d + 1) * height
    row, top, bottom = -1, 1.0, 0.0
    for r in range(d):
        step, value = at(work, column + r), max(at(work, d * height + r), 0.0) + 1e-15
        if step > _PIVOT and value * bottom < top * step:
            row, top, bottom = r, value, step
    if row < 0:
        return False
    work[np.uint64(column + row)] = bottom - 1.0
    factor = -1.0 / bottom
    for j in range(d + 1):
        entry = at(work, j * height + row)
        if d < 2 * LANES or entry != 0.0:
            weight = splat(entry * factor)
            r = 0
            while r < height:
                spot = j * height + r
                store(work, spot, fma(weight, load(work, column + r), load(work, spot)))
                r += LANES
    work[np.uint64((d + 2) * height + row)] = entering
    return True


@inline
def _excess(tiles: Floats, d: int, alpha: Floats, work: Floats) -> float:
    """The most by which ``alpha`` exceeds the basis's convex combination in any coordinate."""
    height = _height(d)
    sums = (d + 1) * height
    for i in range(d):
        work[np.uint64(sums + i)] = 0.0
    mass = 0.0
    for r in range(d):
        k, weight = int(at(work, (d + 2) * height + r)), at(work, d * height + r)
        if k >= 0 and weight > 0.0:
            mass += weight
            base = origin(k, d)
            for i in range(d):
                work[np.uint64(sums + i)] += weight * (at(alpha, i) - at(tiles, base + i * LANES))
    if not 0.0 < mass < 1e100:
        return np.inf
    excess = -np.inf
    for i in range(d):
        excess = max(excess, at(work, sums + i))
    return excess / mass


@inner
def _solve_lp(
    tiles: Floats,
    count: int,
    d: int,
    alpha: Floats,
    first: int,
    shortfall: float,
    enough: float,
    control: Control,
    work: Floats,
    belief: Floats,
) -> tuple[float, float]:
    """Proved lower and upper bounds on the advantage of ``alpha`` over the set.

    Starts from vector ``first``, which falls short by ``shortfall`` > 0 (see `nearest_cover`).
    Stops once the upper bound is 0 or less, or the lower one passes ``enough``, or they meet. A
    finite lower bound is the margin at ``belief``.
    """
    if control.pivots == 0 or d > LARGEST_BASIS:
        return -np.inf, shortfall
    height = _height(d)
    column = (d + 1) * height
    scale = 1.0 / shortfall
    _start(tiles, d, alpha, first, scale, work)
    lower = -np.inf
    for _ in range(control.pivots * (d + 4)):
        if raised(control.stop):
            return -np.inf, shortfall
        x = at(work, d * height + d)
        if x <= 0.0:
            return -np.inf, min(shortfall, _excess(tiles, d, alpha, work))
        slack, lowest, mass = -1, -1e-13, 0.0
        for i in range(d):
            multiplier = at(work, i * height + d)
            belief[np.uint64(i)] = max(multiplier, 0.0)
            mass += max(multiplier, 0.0)
            if multiplier < lowest:
                slack, lowest = i, multiplier
        lower, entering = -np.inf, -1
        if slack >= 0:
            for r in range(height):
                work[np.uint64(column + r)] = -at(work, slack * height + r)
        else:
            if not 0.5 < mass < 2.0:
                break
            entering, value = price(tiles, count, d, belief)
            base = origin(entering, d)
            for i in range(d):
                value -= at(alpha, i) * at(belief, i)
            lower = -value / mass
            if lower > enough:
                return lower, shortfall
            if lower * scale >= x - 1e-13:
                break
            r = 0
            while r < height:
                sums = load(work, d * height + r)
                for i in range(d):
                    entry = (at(tiles, base + i * LANES) - at(alpha, i)) * scale
                    sums = fma(splat(entry), load(work, i * height + r), sums)
                store(work, column + r, sums)
                r += LANES
        if not _pivot(d, work, entering):
            break
    return lower, min(shortfall, _excess(tiles, d, alpha, work))


@inline
def dominate(
    tiles: Floats,
    count: int,
    d: int,
    alpha: Floats,
    negligible: float,
    enough: float,
    control: Control,
    work: Floats,
    belief: Floats,
) -> tuple[float, float, float]:
    """The paper's ``dominate``: look for a witness, a belief at which ``alpha`` beats the set.

    Callers take epsilon off ``alpha`` first. Returns proved lower and upper bounds on the LP's x,
    and the upper bound from single vectors; if that is ``negligible``, no LP is solved. An upper
    bound of 0 or less is the paper's nil, and a lower bound above 0 makes ``belief`` a witness.
    The LP stops early once that bound passes ``enough``.
    """
    first, pointwise = nearest_cover(tiles, count, d, alpha)
    if pointwise <= negligible:
        return -np.inf, pointwise, pointwise
    lower, upper = _solve_lp(
        tiles, count, d, alpha, first, pointwise, enough, control, work, belief
    )
    return lower, upper, pointwise


@inline
def excess_over(alpha: Floats, mixture: Floats, d: int) -> float:
    """The upper bound that a convex combination from the fallback proves; NaN proves none."""
    excess = -np.inf
    for i in range(d):
        if np.isnan(mixture[i]):
            return np.inf
        excess = max(excess, alpha[i] - mixture[i])
    return excess


@inner
def ask_fallback(
    control: Control, alphas: Floats, m: int, tiles: Floats, count: int, d: int, answers: Floats
) -> None:
    """Have m LPs solved outside. ``answers`` gets m beliefs and then m mixtures, or NaN."""
    for i in range(2 * m * d):
        answers[i] = np.nan
    if not raised(control.stop):
        call_fallback(control.fallback, alphas, m, tiles, count, d, answers, answers[m * d :])
        control.lps[1] += m
