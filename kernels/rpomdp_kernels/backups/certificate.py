"""Prove a region's Bellman residual, or find the beliefs at which it is too large.

HV - V is bounded at the vertices of V's cells, since HV is convex. Only as many of V's vectors
are put into the polytope as the proof needs, and a vertex between two good ones needs no backup.
V - HV is bounded by cutting planes: each backed-up vector lies under HV.
"""

import numpy as np

from rpomdp_kernels.arrays import (
    NO_ROOM,
    ROUNDING,
    STOPPED,
    Control,
    Floats,
    Longs,
    Matrix,
    Scratch,
    Table,
    Vectors,
)
from rpomdp_kernels.backups.backup import (
    TRACE,
    best_action,
    best_vector,
    combine,
    dot,
    q_value,
    set_belief,
)
from rpomdp_kernels.backups.polytope import (
    EVALUATED,
    FIELDS,
    STATE,
    TOP,
    UPPER,
    Polytope,
    begin,
    cut,
    enqueue,
    gap_at,
    numbers_at,
    widest,
    with_size,
)
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import raised
from rpomdp_kernels.pruning.residual import advantage, advantage_size, tile_region
from rpomdp_kernels.pruning.rows import row_width
from rpomdp_kernels.pruning.simplex import work_size
from rpomdp_kernels.pruning.tiles import append, tiled_size
from rpomdp_kernels.regions.table import source_size

EXTRA_CUTS = 20  # for each vector, in bounding V - HV


@inline
def _back_up(
    table: Table, r: int, vectors: Vectors, scratch: Scratch, belief: Floats, row: Floats
) -> float:
    """Write the row of the backup at a belief, and return its value there."""
    n = source_size(table, r)
    m = set_belief(scratch, belief, 0, n, TRACE)
    action, value = best_action(table, r, vectors, scratch, m)
    combine(table, r, action, vectors, scratch, row)
    for i in range(n):
        row[n + i] = belief[i]
    row[2 * n] = action
    return value


@inner
def _cover(
    table: Table,
    r: int,
    vectors: Vectors,
    trigger: float,
    aim: float,
    polytope: Polytope,
    scratch: Scratch,
    control: Control,
    rows: Floats,
) -> tuple[int, bool, float]:
    """Cut until no vertex has a gap above ``trigger``; once that takes a new vector, above ``aim``.

    Returns the number of new rows, whether the work fitted, and the largest gap left between HV
    and the old and new vectors together.
    """
    n, numbers = source_size(table, r), polytope.numbers
    begin(polytope, vectors.values[vectors.offset[vectors.first[r]] :])
    for v in range(n):
        enqueue(polytope, v, aim)
    count, fitted, threshold = 0, True, trigger
    while fitted and not raised(control.stop):
        v = widest(polytope)
        if v < 0 or gap_at(polytope, v) <= threshold:
            break
        x = numbers_at(polytope, v)
        m = set_belief(scratch, numbers, x + FIELDS, n, 0.0)
        if numbers[x + STATE] != EVALUATED:
            value = -np.inf
            for action in range(table.actions):
                value = max(value, q_value(table, r, action, vectors, scratch, m))
            numbers[x + UPPER], numbers[x + STATE] = value, EVALUATED
            enqueue(polytope, v, aim)
            continue
        slot, value = best_vector(vectors, r, scratch.states, scratch.weights, m)
        vector = vectors.values[vectors.offset[slot] :]
        if numbers[x + UPPER] - value > max(threshold, 64 * ROUNDING * abs(value)):
            fitted = (count + 1) * row_width(n) <= len(rows)
            if not fitted:
                break
            vector = rows[count * row_width(n) :]
            _back_up(table, r, vectors, scratch, numbers[x + FIELDS :], vector)
            count, threshold = count + 1, aim
        made = cut(polytope, vector, v, control.stop)
        fitted = made >= 0
        for t in range(made):
            enqueue(polytope, polytope.made[t], aim)
    gap = 0.0
    for v in range(polytope.sizes[TOP]):
        gap = max(gap, gap_at(polytope, v))
    return count, fitted, gap


@inner
def _overshoot(
    table: Table,
    r: int,
    vectors: Vectors,
    points: Floats,
    floor: float,
    scratch: Scratch,
    control: Control,
    work: Floats,
) -> float:
    """An upper bound on V - HV in a region, refined until it is at most ``floor`` or cannot be."""
    n = source_size(table, r)
    row, tiles = work[advantage_size(n) :], work[advantage_size(n) + 8 * n :]
    count = len(points) // n
    for p in range(count):
        if raised(control.stop):
            return np.inf
        _back_up(table, r, vectors, scratch, points[p * n :], row)
        append(tiles, p, n, row)
    worst = 0.0
    for k in range(vectors.first[r], vectors.first[r] + vectors.count[r]):
        vector, upper = vectors.values[vectors.offset[k] :], np.inf
        for _ in range(EXTRA_CUTS):
            lower, upper = advantage(tiles, count, n, vector, floor, control, work)
            if upper <= floor or lower == -np.inf or raised(control.stop):
                break
            value = _back_up(table, r, vectors, scratch, work[work_size(n) :], row)
            append(tiles, count, n, row)
            count += 1
            if dot(vector, 0, scratch.states, scratch.weights, n) - value > floor:
                break
        if raised(control.stop):
            return np.inf
        worst = max(worst, upper)
    return worst


@inner
def _certify_region(
    table: Table,
    r: int,
    vectors: Vectors,
    points: Floats,
    epsilon: float,
    trigger: float,
    aim: float,
    polytope: Polytope,
    scratch: Scratch,
    control: Control,
    heap: Floats,
) -> tuple[int, bool, float, float]:
    """Bound HV - V and V - HV in one region, and write rows that would close the first.

    Returns the number of rows at the start of the heap (or STOPPED or NO_ROOM), whether the
    polytope had room enough, and the two bounds, which hold either way.
    """
    n = source_size(table, r)
    cuts = len(points) // n + EXTRA_CUTS * vectors.count[r]
    spare = (len(heap) - advantage_size(n) - 8 * n - tiled_size(cuts, n)) & ~7
    if spare < 64 * row_width(n):
        return NO_ROOM, False, 0.0, 0.0
    work = heap[spare:]
    count, fitted, rise = _cover(
        table, r, vectors, trigger, aim, polytope, scratch, control, heap[:spare]
    )
    if (count + 1) * row_width(n) > spare:
        return NO_ROOM, False, 0.0, 0.0
    tiles, lead = work[advantage_size(n) :], 0.0
    tile_region(vectors, r, n, tiles)
    for k in range(count):
        if raised(control.stop):
            return STOPPED, False, 0.0, 0.0
        vector = heap[k * row_width(n) :]
        lead = max(lead, advantage(tiles, vectors.count[r], n, vector, lead, control, work)[1])
    fall = _overshoot(table, r, vectors, points, max(epsilon, lead), scratch, control, work)
    return STOPPED if raised(control.stop) else count, fitted, rise + lead, fall


@kernel
def certify(
    table: Table,
    regions: Longs,
    vectors: Vectors,
    points: Vectors,
    epsilon: float,
    trigger: float,
    aim: float,
    storage: Polytope,
    scratch: Scratch,
    control: Control,
    heap: Floats,
    findings: Matrix,
) -> tuple[int]:
    """Certify some regions, whose packed ``points`` go by place in that list.

    ``findings`` gets the four results of each, and the heap their rows, end to end. Returns the
    length of the rows, or STOPPED or NO_ROOM.
    """
    end = 0
    for turn in range(len(regions)):
        r = regions[turn]
        n, lo = source_size(table, r), points.offset[points.first[turn]]
        own = points.values[lo : lo + n * points.count[turn]]
        count, fitted, rise, fall = _certify_region(
            table, r, vectors, own, epsilon, trigger, aim, with_size(storage, n), scratch, control,
            heap[end:],
        )  # fmt: skip
        if count < 0:
            return (count,)
        findings[turn, 0], findings[turn, 1] = count, fitted
        findings[turn, 2], findings[turn, 3] = rise, fall
        end += count * row_width(n)
    return (end,)
