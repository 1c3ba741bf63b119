"""In-place point backups at a few beliefs of each region."""

import numpy as np

from rpomdp_kernels.arrays import ROUNDING, Floats, Longs, Scratch, Table, Vectors
from rpomdp_kernels.backup import (
    TRACE,
    best_action,
    best_vector,
    combine,
    dot,
    set_belief,
    source_size,
)
from rpomdp_kernels.jit import inline, inner, kernel
from rpomdp_kernels.simd import at, raised


@inline
def successor_drift(table: Table, region: int, drift: Floats) -> float:
    """The summed drift of the regions that a region leads to. It moves whenever any of them does."""
    lo = table.panel_start[region * table.actions]
    sums, previous = 0.0, -1
    for panel in range(lo, table.panel_start[(region + 1) * table.actions]):
        target = at(table.panel_target, panel)
        sums += at(drift, target) if target != previous else 0.0
        previous = target
    return sums


@inner
def _back_up_region(
    table: Table,
    r: int,
    vectors: Vectors,
    points: Vectors,
    turn: int,
    scratch: Scratch,
    fresh: Floats,
) -> float:
    """Replace a region's vectors by the best for each point, new or old. Returns the most gained."""
    n, count, gain = source_size(table, r), 0, 0.0
    states, weights = scratch.states, scratch.weights
    for p in range(points.first[turn], points.first[turn] + points.count[turn]):
        m = set_belief(scratch, points.values, points.offset[p], n, TRACE)
        slot, old = best_vector(vectors, r, states, weights, m)
        action, value = best_action(table, r, vectors, scratch, m)
        gain = max(gain, value - old)
        floor = max(value, old) - ROUNDING * abs(value)
        covered = False
        for k in range(count):
            if dot(fresh, k * (n + 1), states, weights, m) >= floor:
                covered = True
                break
        if covered:
            continue
        out = fresh[count * (n + 1) :]
        if value >= floor:
            combine(table, r, action, vectors, scratch, out)
        else:
            action = vectors.action[slot]
            for i in range(n):
                out[i] = vectors.values[vectors.offset[slot] + i]
        out[n] = action
        count += 1
    vectors.count[r] = count
    for k in range(count):
        slot = vectors.first[r] + k
        vectors.action[slot] = int(fresh[k * (n + 1) + n])
        for i in range(n):
            vectors.values[np.uint64(vectors.offset[slot] + i)] = at(fresh, k * (n + 1) + i)
    return gain


@kernel
def sweep(
    table: Table,
    vectors: Vectors,
    points: Vectors,
    order: Longs,
    drift: Floats,
    seen: Floats,
    threshold: float,
    sweeps: int,
    scratch: Scratch,
    fresh: Floats,
    stop: Longs,
) -> tuple[int, float]:
    """Sweep the regions in ``order``, each of which has a slot in ``vectors`` for every point.

    ``drift`` sums each region's gains. A region is passed over until its successors have drifted
    by the threshold since ``seen``. ``points`` and ``seen`` go by place in the order. Returns the
    number of sweeps and the last one's largest gain.
    """
    gain = 0.0
    for done in range(sweeps):
        gain = 0.0
        for turn in range(len(order)):
            r = order[turn]
            if raised(stop):
                return done, np.inf
            now = successor_drift(table, r, drift)
            if now - seen[turn] > threshold:
                seen[turn] = now
                rise = _back_up_region(table, r, vectors, points, turn, scratch, fresh)
                drift[r] += rise
                gain = max(gain, rise)
        if gain <= threshold:
            return done + 1, gain
    return sweeps, gain
