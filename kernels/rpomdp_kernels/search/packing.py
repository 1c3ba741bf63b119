"""The LP that writes a belief as a mixture of points, for eight beliefs at once.

Let y be a belief times its chance, and c the upper bounds at the corners. Take weights w >= 0 for
some points p_j, such that the rest r = y - sum_j w_j p_j has no negative mass. The optimal value
V is convex and scales with its argument, so with upper bounds U_j at the points

    V(y) <= sum_j w_j U_j + c . r = c . y - sum_j w_j g_j,    where g_j = c . p_j - U_j.

The best such bound maximises the summed *gains* ``sum_j w_j g_j`` subject to ``sum_j w_j p_j <= y``
and ``w >= 0``: a packing LP, with a row for each state and a column for each point.

The revised simplex starts from w = 0. Of the inverse basis it keeps only the columns of the *tight*
rows, whose slacks have left the basis. Pricing every column is the costly part, so it is done a few
times, for all lanes at once, and each time offers a lane several columns. A column is ranked by its
reduced gain times its *ratio*, the largest weight that it could have alone.

Every feasible w gives a bound. So the simplex may stop anywhere, and nothing that it computes is
trusted: `_make_feasible` checks the weights against y, and scales down any that do not fit.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import (
    add,
    any_greater,
    at,
    divide,
    fma,
    load,
    maximum,
    minimum,
    multiply,
    smallest,
    splat,
    store,
    subtract,
    where_greater,
)

MOST_TIGHT = 32  # rows, and so points in a mixture: the rest of a wider belief goes to corners
OFFERS = 8  # columns for each lane from one pricing, each the best of a stretch of them
_MARGIN = 1e-13  # of a row's mass, by which it may be overdrawn to allow a larger pivot
_STILL_BEST = 0.5  # of an offer's old worth: with more left, it enters without a look at the others
_WIDE = 16  # entries of a column between looks at whether its ratio is already too small
_MOST_ASKED = 0.5  # of the best column's worth, however wide a column is


class Columns(NamedTuple):
    start: Longs
    row: Ints
    mass: Floats
    reciprocal: Floats
    gain: Floats
    ratio: Floats  # the rest is work space; by live column and lane
    live: Ints  # the columns that are worth pricing


class Packing(NamedTuple):
    """Eight LPs. A lane's arrays by row or by position in its basis start at ``lane * height``."""

    belief: Floats  # by row and lane: y, and afterwards the rest
    count: Longs  # by lane: how many points its mixture has  # type: ignore[assignment]
    column: Ints  # by lane and point of the mixture, `MOST_TIGHT` to a lane
    weight: Floats
    dual: Floats  # the rest is work space; by row and lane
    value: Floats  # by position: that of its basic variable
    margin: Floats  # by position
    basic: Ints  # by position: a live column, or -1 - row for a slack
    slack: Ints  # by row: its slack's position, or -1 - its place among the tight rows
    tight: Ints  # by lane and place: the row
    inverse: Floats  # by lane, place and position
    entering: Floats  # by position
    offered: Floats  # by offer and lane: a live column, or -1
    worth: Floats  # by offer and lane: its reduced gain times its ratio, when last priced
    positions: Floats  # 0 to 7


@inline
def least_worth(best: float, size: int, faint: float) -> float:
    """What a column must be able to gain alone, beside the best. A wide one costs more to price."""
    return best * min(faint * size, _MOST_ASKED)


@inline
def _list_live(
    columns: Columns, count: int, belief: Floats, least: float, faint: float
) -> tuple[int, int]:
    """Returns how many columns are worth pricing in some lane, and the entries looked at."""
    best, live, work = splat(0.0), 0, 0
    for k in range(count):
        e, end = at(columns.start, k), at(columns.start, k + 1)
        gain, ratio = splat(at(columns.gain, k)), splat(np.inf)
        asked = maximum(multiply(best, splat(least_worth(1.0, end - e, faint))), splat(least))
        worthy = True
        while worthy and e < end:
            stop = min(e + _WIDE, end)
            work += stop - e + 10
            while e < stop:
                mass = load(belief, at(columns.row, e) * LANES)
                ratio = minimum(multiply(mass, splat(at(columns.reciprocal, e))), ratio)
                e += 1
            worthy = any_greater(multiply(ratio, gain), asked)
        store(columns.ratio, live * LANES, ratio)
        columns.live[np.uint64(live)] = k
        best = maximum(multiply(ratio, gain), best) if worthy else best
        live += worthy
    kept = 0
    for t in range(live):
        k, ratio = at(columns.live, t), load(columns.ratio, t * LANES)
        size = at(columns.start, k + 1) - at(columns.start, k)
        store(columns.ratio, kept * LANES, ratio)
        columns.live[np.uint64(kept)] = k
        asked = multiply(best, splat(least_worth(1.0, size, faint)))
        kept += any_greater(multiply(ratio, splat(at(columns.gain, k))), asked)
    return kept, work


@inline
def _offer(columns: Columns, live: int, lp: Packing, least: float, first: bool) -> int:
    """Price the live columns, or take their gains if this is the ``first`` time."""
    t = work = 0
    for offer in range(OFFERS):
        best, winner = splat(least), splat(-1.0)
        while t < live * (offer + 1) // OFFERS:
            k = at(columns.live, t)
            e, end = at(columns.start, k), at(columns.start, k + 1)
            cost, e = splat(0.0), end if first else e
            work += end - e + 8
            while e < end:
                dual = load(lp.dual, at(columns.row, e) * LANES)
                cost = fma(dual, splat(at(columns.mass, e)), cost)
                e += 1
            reduced = subtract(splat(at(columns.gain, k)), cost)
            worth = multiply(reduced, load(columns.ratio, t * LANES))
            winner, best = where_greater(worth, best, splat(t), winner), maximum(worth, best)
            t += 1
        store(lp.offered, offer * LANES, winner)
        store(lp.worth, offer * LANES, best)
    return work


@inline
def _start(lp: Packing, x: int, n: int, height: int) -> None:
    for i in range(height):
        mass, spot = at(lp.belief, i * LANES + x) if i < n else 0.0, np.uint64(x * height + i)
        lp.value[spot], lp.margin[spot] = mass, mass * _MARGIN
        lp.basic[spot], lp.slack[spot] = -1 - i, i


@inline
def _choose(columns: Columns, lp: Packing, x: int, least: float) -> tuple[int, float, float]:
    """The variable to enter, its reduced gain, and the most that it could be; 0 if there is none.

    An offer is priced again only when its old worth is the best. A slack is given as -1 - its
    place among the tight rows.
    """
    chosen, best, reduced_gain, most = 0, least, 0.0, 0.0
    while most == 0.0:
        spot = x
        for offer in range(OFFERS):
            other = offer * LANES + x
            spot = other if at(lp.worth, other) > at(lp.worth, spot) else spot
        before, t = at(lp.worth, spot), int(at(lp.offered, spot))
        if before <= least:
            break
        k, ratio = at(columns.live, t), at(columns.ratio, t * LANES + x)
        reduced = at(columns.gain, k)
        for e in range(at(columns.start, k), at(columns.start, k + 1)):
            reduced -= at(lp.dual, at(columns.row, e) * LANES + x) * at(columns.mass, e)
        lp.worth[np.uint64(spot)] = reduced * ratio if reduced * ratio > least else 0.0
        if reduced * ratio > max(_STILL_BEST * before, least):
            chosen, best, reduced_gain, most = t, reduced * ratio, reduced, ratio
            lp.worth[np.uint64(spot)] = 0.0
    for place in range(at(lp.count, x)):
        spot = at(lp.tight, x * MOST_TIGHT + place) * LANES + x
        reduced, mass = -at(lp.dual, spot), at(lp.belief, spot)
        if reduced * mass > best:
            chosen, best, reduced_gain, most = -1 - place, reduced * mass, reduced, mass
    return chosen, reduced_gain, most


@inline
def _add_multiple(source: Floats, a: int, factor: float, out: Floats, b: int, height: int) -> None:
    for part in range(height // LANES):
        i = part * LANES
        store(out, b + i, fma(load(source, a + i), splat(factor), load(out, b + i)))


@inline
def _express(columns: Columns, lp: Packing, x: int, height: int, chosen: int) -> None:
    """Write the entering variable's column in terms of the basis."""
    first = x * MOST_TIGHT
    for part in range(height // LANES):
        store(lp.entering, part * LANES, splat(0.0))
    if chosen < 0:
        _add_multiple(lp.inverse, (first - 1 - chosen) * height, 1.0, lp.entering, 0, height)
        return
    k = at(columns.live, chosen)
    for e in range(at(columns.start, k), at(columns.start, k + 1)):
        where = at(lp.slack, x * height + at(columns.row, e))
        lp.entering[np.uint64(where if where >= 0 else height)] = at(columns.mass, e)
    for e in range(at(columns.start, k), at(columns.start, k + 1)):
        where = at(lp.slack, x * height + at(columns.row, e))
        if where < 0:
            source = (first - 1 - where) * height
            _add_multiple(lp.inverse, source, at(columns.mass, e), lp.entering, 0, height)


@inline
def _leaving(lp: Packing, x: int, height: int) -> int:
    """The ratio test. The margins make it prefer a large pivot among ties. -1 if there is none."""
    best, winner, zero, never = splat(np.inf), splat(-1.0), splat(0.0), splat(np.inf)
    for part in range(height // LANES):
        i = part * LANES
        entry, value = load(lp.entering, i), maximum(load(lp.value, x * height + i), zero)
        step = divide(add(value, load(lp.margin, x * height + i)), entry)
        step = where_greater(entry, zero, step, never)
        winner = where_greater(best, step, add(load(lp.positions, 0), splat(i)), winner)
        best = minimum(step, best)
    return int(smallest(where_greater(best, splat(smallest(best)), never, winner)))


@inline
def _pivot(lp: Packing, x: int, height: int, chosen: int, position: int, reduced: float) -> float:
    """Returns the gain."""
    own, first, count = x * height, x * MOST_TIGHT, at(lp.count, x)
    leaving, scale = at(lp.basic, own + position), 1.0 / at(lp.entering, position)
    if chosen < 0:  # its row is no longer tight, and the last that is takes its place
        place, count = -1 - chosen, count - 1
        row, last = at(lp.tight, first + place), at(lp.tight, first + count)
        for part in range(height // LANES):
            moved = load(lp.inverse, (first + count) * height + part * LANES)
            store(lp.inverse, (first + place) * height + part * LANES, moved)
        lp.tight[np.uint64(first + place)], lp.slack[np.uint64(own + last)] = last, chosen
        lp.slack[np.uint64(own + row)], lp.dual[np.uint64(row * LANES + x)] = position, 0.0
        chosen = -1 - row
    if leaving < 0:
        for part in range(height // LANES):
            store(lp.inverse, (first + count) * height + part * LANES, splat(0.0))
        lp.inverse[np.uint64((first + count) * height + position)] = 1.0
        lp.tight[np.uint64(first + count)] = -1 - leaving
        lp.slack[np.uint64(own - 1 - leaving)] = -1 - count
        count += 1
    lp.count[np.uint64(x)], lp.basic[np.uint64(own + position)] = count, chosen
    for place in range(count):
        column = (first + place) * height
        factor = at(lp.inverse, column + position) * scale
        if factor != 0.0:
            _add_multiple(lp.entering, 0, -factor, lp.inverse, column, height)
            lp.inverse[np.uint64(column + position)] = factor
            lp.dual[np.uint64(at(lp.tight, first + place) * LANES + x)] += factor * reduced
    step = max(at(lp.value, own + position), 0.0) * scale
    _add_multiple(lp.entering, 0, -step, lp.value, own, height)
    lp.value[np.uint64(own + position)] = step
    return step * reduced


@inline
def _improve(columns: Columns, lp: Packing, x: int, height: int, least: float) -> tuple[float, int]:
    """Pivot on a lane's offers. Returns the gain and the number of pivots."""
    gain, pivots = 0.0, 0
    while pivots < 2 * OFFERS and at(lp.count, x) < MOST_TIGHT:
        chosen, reduced, most = _choose(columns, lp, x, least)
        if most == 0.0:
            break
        _express(columns, lp, x, height, chosen)
        position = _leaving(lp, x, height)
        if not 0 <= position < height:
            break
        gain += _pivot(lp, x, height, chosen, position, reduced)
        lp.margin[np.uint64(x * height + position)] = most * _MARGIN
        pivots += 1
    return gain, pivots


@inline
def _make_feasible(
    columns: Columns, lp: Packing, x: int, n: int, height: int, rounding: float
) -> None:
    """Read a lane's mixture off its basis, scale what overdraws a row, and leave the rest."""
    used, first, count = lp.entering, x * MOST_TIGHT, 0
    for i in range(n):
        used[np.uint64(i)] = 0.0
        t, weight = at(lp.basic, x * height + i), at(lp.value, x * height + i)
        least = rounding / 8 * at(columns.ratio, max(t, 0) * LANES + x)
        if t >= 0 and max(least, 0.0) < weight < np.inf and count < MOST_TIGHT:
            lp.column[np.uint64(first + count)] = at(columns.live, t)
            lp.weight[np.uint64(first + count)] = weight
            count += 1
    lp.count[np.uint64(x)] = count
    for j in range(first, first + count):
        k = at(lp.column, j)
        for e in range(at(columns.start, k), at(columns.start, k + 1)):
            used[np.uint32(at(columns.row, e))] += at(lp.weight, j) * at(columns.mass, e)
    for i in range(n):
        mass = at(lp.belief, i * LANES + x)
        used[np.uint64(i)] = mass / at(used, i) if at(used, i) > mass else 1.0
        lp.margin[np.uint64(x * height + i)] = rounding * mass
    for j in range(first, first + count):
        k, scale = at(lp.column, j), 1.0
        for e in range(at(columns.start, k), at(columns.start, k + 1)):
            scale = min(scale, at(used, at(columns.row, e)))
        weight = lp.weight[np.uint64(j)] = scale * at(lp.weight, j)
        for e in range(at(columns.start, k), at(columns.start, k + 1)):
            i = at(columns.row, e)
            rest = at(lp.belief, i * LANES + x) - weight * at(columns.mass, e)
            lp.belief[np.uint64(i * LANES + x)] = rest * (rest > at(lp.margin, x * height + i))


@inner
def pack(
    columns: Columns,
    count: int,
    lp: Packing,
    n: int,
    least: float,
    faint: float,
    pricings: int,
    rounding: float,
) -> int:
    """Solve the LPs of ``n`` rows and ``count`` columns, roughly. Returns the work.

    A step that cannot gain ``least`` is not taken. See `least_worth` for ``faint``. A rest of
    no more than the share ``rounding`` of its state's mass counts as none, and so does a weight
    that takes much less than that.
    """
    live, looked_at = _list_live(columns, count, lp.belief, least, faint)
    height, started, active, work = (n + LANES - 1) // LANES * LANES, 0, 2**LANES - 1, 2 * looked_at
    for x in range(LANES):
        lp.count[x] = 0
    for i in range(n if live else 0):
        store(lp.dual, i * LANES, splat(0.0))
    size = columns.start[count] // max(count, 1)
    for turn in range(pricings if live else 0):
        work += 2 * _offer(columns, live, lp, least, turn == 0)
        for x in range(LANES):
            offered = False
            for offer in range(OFFERS):
                offered |= at(lp.offered, offer * LANES + x) >= 0
            gain = 0.0
            if offered and active >> x & 1:
                if not started >> x & 1:
                    _start(lp, x, n, height)
                    started |= 1 << x
                gain, pivots = _improve(columns, lp, x, height, least)
                work += (pivots + 1) * (300 + 15 * size + height * (2 + at(lp.count, x) // 4))
            if gain <= least:
                active &= ~(1 << x)
        if not active:
            break
    for x in range(LANES):
        if started >> x & 1:
            _make_feasible(columns, lp, x, n, height, rounding)
            work += 12 * n + (8 * size + 60) * at(lp.count, x)
    return work
