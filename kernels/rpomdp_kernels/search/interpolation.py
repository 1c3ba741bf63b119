"""A row of the points' MDP: each belief that can follow an action, as a mixture of points."""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import (
    add,
    at,
    divide,
    fma,
    largest,
    load,
    maximum,
    raised,
    splat,
    store,
    total,
)
from rpomdp_kernels.controller.arrivals import predict, told_after
from rpomdp_kernels.controller.backup import LowerBound
from rpomdp_kernels.controller.scoring import list_all_terms, list_panels
from rpomdp_kernels.search.packing import MOST_TIGHT, Columns, Packing, least_worth, pack
from rpomdp_kernels.search.points import (
    LEAST_MASS,
    Homes,
    Points,
    gain_of,
    gap_of,
    state_bit,
)

_WHOLE = 0.999  # a ratio from which a point may be one of the beliefs itself, and is always tried


class Effort(NamedTuple):
    """What a row may neglect."""

    loss: float  # the share of the point's gap that rough LPs may cost
    faint: float  # see `least_worth`
    pricings: int
    hope: float  # see `gain_of`
    longest: int  # entries of a row
    tie: float  # of the point's gap: an action so close to the best counts as greedy too


class Mixtures(NamedTuple):
    """Sums over the mixture that stands for a belief, by action, slot and lane."""

    upper: Floats
    lower: Floats
    entropy: Floats


class RowWork(NamedTuple):
    """An LP's rows are the states of one report that the prediction can reach. There is room for
    every point to be a column."""

    target: Ints  # the row that is being made
    weight: Floats
    mixtures: Mixtures
    lp: Packing
    columns: Columns
    point: Ints  # by column
    share: Floats  # by column: its weights, summed over the observations
    state: Ints  # by row of the LP
    rest: Floats  # by row: what goes to its corner
    envelope: Floats  # by row: its largest mass in any of the beliefs
    row_of: Ints  # by arrival
    done: Ints  # by slot
    mixed_q: Floats  # by action and lane


@inline
def _number_states(lower: LowerBound, report: int, groups: int, work: RowWork) -> tuple[int, int]:
    """Returns the number of rows and their `state_bit`s. ``lookup.index`` gets each state's row."""
    model, ahead, scores, index = lower.model, lower.ahead, lower.scores, lower.lookup.index
    n = support = 0
    for g in range(groups):
        lo, sensor, factor = at(ahead.start, g), at(ahead.sensor, g), splat(0.0)
        if at(lower.cover.report, at(ahead.state, lo)) != report:
            continue
        for row in range(at(model.row_start, sensor), at(model.row_start, sensor + 1)):
            chance = load(scores.chance, at(scores.slot, at(model.row_panel, row)) * LANES)
            pattern = load(model.patterns, at(model.row_pattern, row) * LANES)
            factor = maximum(divide(pattern, maximum(chance, splat(LEAST_MASS))), factor)
        for j in range(lo, at(ahead.start, g + 1)):
            state = at(ahead.state, j)
            if at(index, state) < 0:
                index[np.uint32(state)], work.state[np.uint64(n)] = n, state
                work.rest[np.uint64(n)] = work.envelope[np.uint64(n)] = 0.0
                n, support = n + 1, support | state_bit(state)
            work.row_of[np.uint64(j)] = at(index, state)
            work.envelope[np.uint32(at(index, state))] += at(ahead.mass, j) * largest(factor)
    return n, support


@inline
def _list_columns(
    points: Points, homes: Homes, index: Ints, n: int, support: int, effort: Effort, work: RowWork
) -> tuple[int, int]:
    """List the points that may fit well into one of the beliefs. Returns how many, and the work."""
    columns, count, best, spent = work.columns, 0, 0.0, 0
    for i in range(n):
        lo, hi = at(homes.start, at(work.state, i)), at(homes.start, at(work.state, i) + 1)
        spent += 20 + 3 * (hi - lo)
        for k in range(lo, hi):
            if at(homes.support, k) & ~support or at(homes.gain, k) <= 0.0:
                continue
            point, first = at(homes.point, k), at(columns.start, count)
            e, end = at(points.start, point), at(points.start, point + 1)
            asked = min(least_worth(best, end - e, effort.faint) / at(homes.gain, k), _WHOLE)
            ratio, base, spot = 1.0, 0.0, first
            while e < end and ratio > asked:
                state, mass = at(points.state, e), at(points.mass, e)
                row, reciprocal = at(index, state), 1.0 / mass
                columns.row[np.uint64(spot)], columns.mass[np.uint64(spot)] = row, mass
                columns.reciprocal[np.uint64(spot)] = reciprocal
                fits = row >= 0 and mass >= LEAST_MASS
                ratio = min(ratio, at(work.envelope, row) * reciprocal) if fits else 0.0
                base, e, spot = base + mass * at(points.upper, state), e + 1, spot + 1
            spent += 100 + 8 * (spot - first)
            gain = gain_of(points, point, base, effort.hope) if ratio > asked else 0.0
            if gain > 0.0:
                columns.gain[np.uint64(count)], work.point[np.uint64(count)] = gain, point
                columns.start[np.uint64(count + 1)], work.share[np.uint64(count)] = spot, 0.0
                count, best = count + 1, max(best, ratio * gain)
    return count, spent


@inline
def _write_beliefs(lower: LowerBound, slot: int, n: int, work: RowWork) -> None:
    ahead, scores, belief = lower.ahead, lower.scores, work.lp.belief
    for i in range(n):
        store(belief, i * LANES, splat(0.0))
    for t in range(at(scores.term_start, slot), at(scores.term_start, slot + 1)):
        pattern, g = load(lower.model.patterns, at(scores.term_pattern, t)), at(scores.term_sums, t)
        for j in range(at(ahead.start, g // 4), at(ahead.start, g // 4 + 1)):
            spot = at(work.row_of, j) * LANES
            store(belief, spot, fma(pattern, splat(at(ahead.mass, j)), load(belief, spot)))


@inline
def _take_mixtures(points: Points, n: int, work: RowWork, first: int) -> None:
    """Add the eight mixtures to the row, and write their sums from ``first``."""
    lp, sums = work.lp, work.mixtures
    upper = lower = splat(0.0)
    for i in range(n):
        rest, corner = load(lp.belief, i * LANES), at(work.state, i)
        work.rest[np.uint64(i)] += total(rest)
        upper = fma(rest, splat(at(points.upper, corner)), upper)
        lower = fma(rest, splat(at(points.lower, corner)), lower)
    store(sums.upper, first, upper)
    store(sums.lower, first, lower)
    store(sums.entropy, first, splat(0.0))
    for x in range(LANES):
        for j in range(x * MOST_TIGHT, x * MOST_TIGHT + at(lp.count, x)):
            point, weight = at(work.point, at(lp.column, j)), at(lp.weight, j)
            work.share[np.uint32(at(lp.column, j))] += weight
            sums.upper[np.uint64(first + x)] += weight * at(points.upper, point)
            sums.lower[np.uint64(first + x)] += weight * at(points.lower, point)
            sums.entropy[np.uint64(first + x)] += weight * at(points.entropy, point)


@inline
def _informed_bound(points: Points, n: int, actions: int, work: RowWork) -> float:
    """The eight beliefs' summed value, if the oracle names a point only after the next action.

    Q is convex too, so the mixture bounds it for each action. This is no looser than the row.
    """
    lp, q, best = work.lp, work.mixed_q, splat(-np.inf)
    for a in range(actions):
        sums = splat(0.0)
        for i in range(n):
            corner = splat(at(points.q, at(work.state, i) * actions + a))
            sums = fma(load(lp.belief, i * LANES), corner, sums)
        store(q, a * LANES, sums)
    for x in range(LANES):
        for j in range(x * MOST_TIGHT, x * MOST_TIGHT + at(lp.count, x)):
            first, weight = at(work.point, at(lp.column, j)) * actions, at(lp.weight, j)
            for a in range(actions):
                q[np.uint64(a * LANES + x)] += weight * at(points.q, first + a)
    for a in range(actions):
        best = maximum(load(q, a * LANES), best)
    return total(best)


@inline
def _add_entry(work: RowWork, size: int, point: int, weight: float) -> int:
    work.target[np.uint64(size)], work.weight[np.uint64(size)] = point, weight
    return size + (weight > 0.0)


@inline
def _shorten(
    points: Points, work: RowWork, size: int, least: float, longest: int
) -> tuple[int, float, float]:
    """Leave out the entries that have little left to gain. Returns the size, and their worth and
    weight."""
    worth, left_out, again = 0.0, 0.0, True
    while again:
        kept = 0
        for e in range(size):
            point, weight = at(work.target, e), at(work.weight, e)
            if weight * gap_of(points, point) > least:
                work.target[np.uint64(kept)], work.weight[np.uint64(kept)] = point, weight
                kept += 1
            else:
                worth, left_out = worth + weight * at(points.upper, point), left_out + weight
        size, again, least = kept, kept > longest, max(4 * least, 1e-300)
    return size, worth, left_out


@inner
def make_row(
    lower: LowerBound,
    points: Points,
    homes: Homes,
    point: int,
    action: int,
    gap: float,
    effort: Effort,
    work: RowWork,
    stop: Longs,
) -> tuple[int, float, float, float]:
    """Write a row into the work space. Returns its size, constant and leak, and a bound on Q.

    Once ``stop`` is raised, no more points are mixed in.
    """
    model, scores, index, lo = lower.model, lower.scores, lower.lookup.index, points.start[point]
    states, m = points.state[lo:], points.start[point + 1] - lo
    own = lower.cover.report[states[0]]
    reward, groups = predict(model, own, action, states, points.mass[lo:], m, lower.ahead)
    slots = list_panels(model, lower.ahead, groups, scores)
    list_all_terms(model, lower.ahead, groups, scores, slots)
    seen, rounding = splat(0.0), model.slack.relative / 2
    for z in range(slots):
        work.done[np.uint64(z)], chance = 0, load(scores.chance, z * LANES)
        seen = add(seen, divide(chance, maximum(chance, splat(1e-300))))
    least, size, informed = effort.loss * gap / max(total(seen), 1.0), 0, 0.0
    spent = 1000 + 30 * at(lower.ahead.start, groups) + 12 * at(scores.term_start, slots)
    for first in range(slots):
        if at(work.done, first):
            continue
        report = told_after(model, own, action, at(scores.panel, first))
        n, support = _number_states(lower, report, groups, work)
        count, listing = _list_columns(points, homes, index, n, support, effort, work)
        for z in range(first, slots):
            if told_after(model, own, action, at(scores.panel, z)) == report:
                work.done[np.uint64(z)] = 1
                _write_beliefs(lower, z, n, work)
                usable = 0 if raised(stop) else count
                spent += pack(
                    work.columns, usable, work.lp, n, least, effort.faint, effort.pricings, rounding
                )
                _take_mixtures(points, n, work, (action * len(scores.panel) + z) * LANES)
                informed += _informed_bound(points, n, model.actions, work)
                spent += 100 + (16 + 3 * model.actions) * n
        for i in range(n):
            index[np.uint32(at(work.state, i))] = -1
            size = _add_entry(work, size, at(work.state, i), at(work.rest, i))
        for k in range(count):
            size = _add_entry(work, size, at(work.point, k), at(work.share, k))
        spent += listing + 200 + 30 * n + 4 * groups
    for z in range(slots):
        scores.slot[np.uint32(at(scores.panel, z))] = -1
    size, worth, left_out = _shorten(
        points, work, size, effort.loss * gap / max(size, 1), effort.longest
    )
    for e in range(size):
        work.weight[np.uint64(e)] *= model.discount
    lower.lookup.work[0] += spent
    constant, leak = reward + model.discount * worth, 1 - model.discount + model.discount * left_out
    if constant != 0.0:  # its terms may have cancelled; a free row must still be known as one
        constant += model.slack.absolute * (leak > 0.0)
    return size, constant, leak, reward + model.discount * informed
