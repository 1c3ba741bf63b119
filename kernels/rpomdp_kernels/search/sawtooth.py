"""An upper bound on the value: bounds at corners and at points, interpolated by convexity.

If a belief b holds a share ``ratio = min_i b_i / p_i`` of a point p, then
``U(b) <= corner . b - ratio * (corner . p - U(p))``. The last factor is the point's *gain*.
What is left of b may hold a share of another point, and so on for a few passes.
Corners change only while no search runs, and the gains are then made anew.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Scratch, Table
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import (
    Lanes,
    add,
    any_greater,
    at,
    fma,
    lane,
    load,
    maximum,
    minimum,
    multiply,
    splat,
    store,
    subtract,
    where_greater,
)
from rpomdp_kernels.randomness import fraction, scramble
from rpomdp_kernels.regions.table import live_cells

PASSES = 3
BOUNDS = 2 * PASSES * LANES
ACCOUNT = BOUNDS + LANES
_WORTH_A_PASS = 1e-3  # of the gain so far
_SAME_KEY = 1e-11  # above the rounding in a key, and far below the spacing of unrelated keys
GROUP = 4  # coordinates between tests for an early exit


class Ceiling(NamedTuple):
    """Region ``r`` has ``count[r]`` points in the slots from ``first[r]``.

    A point's record in the arena is its size m and then (local state, 1 / mass) pairs, the
    heaviest first, padded with the first pair to one more than a multiple of `GROUP`.
    """

    corner: Floats  # by place in the regions: an upper bound at that state
    informed: Floats  # by place and action: an upper bound on Q at that state
    first: Longs  # one more than the regions
    count: Longs  # type: ignore[assignment]
    key: Floats  # by slot: a random projection of the log masses, to know a belief again
    head: Floats  # by slot: gain, the record's first pair, and where the record is
    facts: Floats  # by slot: VALUE, BASE (corner . p), USED (the last round), then Q by action
    where: Ints  # work space by local state, all `zeros`
    zeros: int  # where eight zeros lie in the scratch's masses


VALUE, BASE, USED, Q = range(4)


@inline
def record_size(m: int) -> int:
    return 1 + 2 * (1 + (m + GROUP - 2) // GROUP * GROUP)


@inline
def _ratios(arena: Floats, spot: int, mass: Floats, where: Ints) -> Lanes:
    return multiply(load(mass, at(where, int(at(arena, spot)))), splat(at(arena, spot + 1)))


@inline
def _best_point(
    ceiling: Ceiling, arena: Floats, target: int, mass: Floats, best: Lanes
) -> tuple[Lanes, Lanes, int]:
    """In each lane, the slot (or -1) and ratio of the point that gains most, if above ``best``."""
    head, where = ceiling.head, ceiling.where
    winner, share, first = splat(-1.0), splat(0.0), at(ceiling.first, target)
    slot = first + at(ceiling.count, target)
    work = slot - first
    while slot > first:
        slot -= 1
        gain = splat(at(head, 4 * slot))
        ratio = _ratios(head, 4 * slot + 1, mass, where)
        if not any_greater(multiply(ratio, gain), best):
            continue
        record = int(at(head, 4 * slot + 3))
        spot, end = record + 3, record + 1 + 2 * int(at(arena, record))
        ahead = True
        while ahead and spot < end:
            left = minimum(_ratios(arena, spot, mass, where), _ratios(arena, spot + 2, mass, where))
            right = minimum(
                _ratios(arena, spot + 4, mass, where), _ratios(arena, spot + 6, mass, where)
            )
            ratio = minimum(ratio, minimum(left, right))
            ahead = any_greater(multiply(ratio, gain), best)
            spot += 2 * GROUP
        work += 8 + spot - record
        if ahead:
            gain = multiply(ratio, gain)
            winner = where_greater(gain, best, splat(slot), winner)
            share = where_greater(gain, best, ratio, share)
            best = maximum(gain, best)
    return winner, share, 2 * work


@inner
def _peel(
    ceiling: Ceiling, arena: Floats, target: int, mass: Floats, clock: float, out: Floats
) -> tuple[Lanes, int]:
    """Take the best point out of each lane's masses, then the best out of what is left, and so on.

    Writes each pass's slots and ratios to ``out``. Returns the summed gains and the work.
    """
    gains, work, more = splat(0.0), 0, True
    for turn in range(PASSES):
        winner, share = splat(-1.0), splat(0.0)
        if more:
            least = multiply(gains, splat(_WORTH_A_PASS))
            winner, share, spent = _best_point(ceiling, arena, target, mass, least)
            work, more = work + spent, any_greater(winner, splat(-1.0))
        store(out, 2 * turn * LANES, winner)
        store(out, (2 * turn + 1) * LANES, share)
        if not more:
            continue
        found = out[BOUNDS:]
        for x in range(LANES):
            slot, ratio = int(lane(winner, x)), lane(share, x)
            found[x] = 0.0
            if slot >= 0:
                ceiling.facts[slot, USED] = clock
                found[x] = ratio * at(ceiling.head, 4 * slot)
                record = int(at(ceiling.head, 4 * slot + 3))
                for t in range(int(at(arena, record)) if turn + 1 < PASSES else 0):
                    cell = at(ceiling.where, int(at(arena, record + 1 + 2 * t))) + x
                    left = at(mass, cell) - ratio / at(arena, record + 2 + 2 * t)
                    mass[np.uint64(cell)] = max(left, 0.0)
                    work += 4
        gains = add(gains, load(found, 0))
    return gains, work


@inner
def bound_successors(
    table: Table,
    block: int,
    ceiling: Ceiling,
    arena: Floats,
    scratch: Scratch,
    clock: float,
    out: Floats,
) -> tuple[Lanes, int]:
    """Bound each expanded successor, using up its masses. Returns the bounds' sums and the work.

    ``out`` gets `ACCOUNT` numbers for each panel: each pass's slots and ratios, then the bounds.
    """
    live, mass, actions = scratch.live, scratch.mass, table.actions
    sums, work = splat(0.0), 0
    for t in range(scratch.used[1]):
        panel = at(scratch.panels, t)
        target = at(table.panel_target, at(table.panel_start, block) + panel)
        place = at(table.target_start, target)
        lo = live_cells(table, block, panel)
        hi = lo + 2 * at(scratch.size, panel)
        base, informed = splat(0.0), splat(-np.inf)
        for c in range(lo, hi, 2):
            ceiling.where[np.uint32(at(live, c + 1))] = at(live, c)
            corner = at(ceiling.corner, place + at(live, c + 1))
            base = fma(load(mass, at(live, c)), splat(corner), base)
        for a in range(actions):
            value = splat(0.0)
            for c in range(lo, hi, 2):
                q = at(ceiling.informed, (place + at(live, c + 1)) * actions + a)
                value = fma(load(mass, at(live, c)), splat(q), value)
            informed = maximum(value, informed)
        account = out[panel * ACCOUNT :]
        gain, spent = _peel(ceiling, arena, target, mass, clock, account)
        work += spent + (hi - lo) * (actions + 4) // 2 + 100
        for c in range(lo, hi, 2):
            ceiling.where[np.uint32(at(live, c + 1))] = ceiling.zeros
        bound = minimum(subtract(base, gain), informed)
        store(account, BOUNDS, bound)
        sums = add(sums, bound)
    return sums, work


@inline
def load_point(ceiling: Ceiling, arena: Floats, slot: int, states: Ints, weights: Floats) -> int:
    """Write a point's belief, and return its size."""
    record = int(ceiling.head[4 * slot + 3])
    for t in range(int(arena[record])):
        states[np.uint64(t)] = int(at(arena, record + 1 + 2 * t))
        weights[np.uint64(t)] = 1.0 / at(arena, record + 2 + 2 * t)
    return int(arena[record])


@inline
def tighten(ceiling: Ceiling, slot: int, value: float) -> None:
    if value < ceiling.facts[slot, VALUE]:
        ceiling.facts[slot, VALUE] = value
        ceiling.head[4 * slot] = ceiling.facts[slot, BASE] - value


@inner
def visit(
    ceiling: Ceiling, arena: Floats, free: Longs, place: int, r: int, scratch: Scratch, m: int
) -> tuple[int, int]:
    """Find or make the current belief's point, at ``arena[free[0]]`` if it is new.

    The current belief becomes exactly the point's, so a false match costs nothing but progress.
    Returns the slot and the size of the belief.
    """
    states, weights = scratch.states, scratch.weights
    key = top = 0.0
    for t in range(m):
        key += (1.0 - np.log(at(weights, t))) * fraction(scramble(at(states, t)))
        top = max(top, at(weights, t))
    key -= np.floor(key)
    end = ceiling.first[r] + ceiling.count[r]
    for slot in range(end - 1, ceiling.first[r] - 1, -1):
        if abs(at(ceiling.key, slot) - key) < _SAME_KEY:
            return slot, load_point(ceiling, arena, slot, states, weights)
    record = free[0]
    free[0] += record_size(m)
    arena[record] = m
    spot, above, floor = record + 1, np.inf, top
    while spot < record + 1 + 2 * m:
        for t in range(m):
            if floor <= at(weights, t) < above:
                arena[spot], arena[spot + 1] = at(states, t), 1.0 / at(weights, t)
                spot += 2
        above, floor = floor, (floor / 3 if floor > top * 1e-5 else 0.0)
    for c in range(spot, free[0]):
        arena[c] = arena[record + 1 + (c - spot) % 2]
    facts = ceiling.facts[end]
    actions = len(facts) - Q
    for c in range(len(facts)):
        facts[c] = 0.0
    for t in range(m):
        facts[BASE] += at(weights, t) * at(ceiling.corner, place + at(states, t))
        for a in range(actions):
            facts[Q + a] += at(weights, t) * at(ceiling.informed, (place + states[t]) * actions + a)
    facts[VALUE] = facts[BASE]
    ceiling.key[end], ceiling.head[4 * end], ceiling.head[4 * end + 3] = key, 0.0, record
    ceiling.head[4 * end + 1], ceiling.head[4 * end + 2] = arena[record + 1], arena[record + 2]
    ceiling.count[r] += 1
    return end, m


@kernel
def rebase(records: Longs, places: Longs, arena: Floats, corner: Floats, base: Floats) -> None:
    """Compute corner . p for the points whose records and regions' first places are given."""
    for p in range(len(records)):
        base[p] = 0.0
        for spot in range(records[p] + 1, records[p] + 1 + 2 * int(arena[records[p]]), 2):
            base[p] += at(corner, places[p] + int(at(arena, spot))) / at(arena, spot + 1)
