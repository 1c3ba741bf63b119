"""In-place point backups at a few beliefs of each region."""

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import ROUNDING, Floats, Longs, Matrix, Scratch, Table, Vectors
from rpomdp_kernels.backups.backup import (
    TRACE,
    best_action,
    best_vector,
    combine,
    dot,
    keep_winners,
    q_value,
    set_belief,
)
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import at, raised
from rpomdp_kernels.regions.graph import Successors
from rpomdp_kernels.regions.table import source_size

_EVALUATIONS = 4  # backups that keep each point's action, for each that tries all
SEEN, EVALUATED, GAINED = range(3)


@inline
def successor_drift(graph: Successors, row: int, drift: Floats) -> float:
    """The drift of the regions that one leads to, each weighted by the chance of that step."""
    sums = 0.0
    for k in range(at(graph.start, row), at(graph.start, row + 1)):
        sums += at(graph.chance, k) * at(drift, at(graph.target, k))
    return sums


@inline
def is_finding_policy(rise: float, last: float, threshold: float) -> bool:
    """Whether an improvement gained so much, and so much more than the last, that another should
    follow at once."""
    return rise > 100 * threshold + 2 * last


@inline
def _action_at_support(
    table: Table, r: int, vectors: Vectors, scratch: Scratch, belief: Floats
) -> int:
    """The best action, or -1 unless it is quicker found first, without the belief's zeros."""
    n, action, best = source_size(table, r), -1, -np.inf
    m = set_belief(scratch, belief, 0, n, 0.0)
    if table.actions * (n - m) >= 2 * n:  # the chosen action is then tried again, on all n states
        for a in range(table.actions):
            value = q_value(table, r, a, vectors, scratch, m)
            if value > best:
                action, best = a, value
    return action


@kernel
def mark_due(
    graph: Successors,
    regions: Longs,
    drift: Floats,
    history: Matrix,
    threshold: float,
    due: NDArray[np.bool_],
) -> None:
    """Mark, by place in ``regions``, those that `sweep` would back up. The rest go by region."""
    for t in range(len(regions)):
        r = regions[t]
        due[t] = (
            history[r, EVALUATED] > 0
            or successor_drift(graph, r, drift) - history[r, SEEN] > threshold
        )


@inner
def back_up_region(
    table: Table,
    r: int,
    vectors: Vectors,
    points: Vectors,
    turn: int,
    scratch: Scratch,
    fresh: Floats,
    improve: bool,
    stop: Longs,
) -> float:
    """Replace a region's vectors by the best for each point, new or old. Returns the most gained.

    Unless it is to ``improve`` the policy, each point only tries the action that it has.
    """
    n, count, gain = source_size(table, r), 0, 0.0
    states, weights = scratch.states, scratch.weights
    for p in range(points.first[turn], points.first[turn] + points.count[turn]):
        if raised(stop):
            return 0.0
        belief = points.values[points.offset[p] :]
        action = _action_at_support(table, r, vectors, scratch, belief) if improve else -1
        m = set_belief(scratch, belief, 0, n, TRACE)
        slot, old = best_vector(vectors, r, states, weights, m)
        if improve and action < 0:
            action, value = best_action(table, r, vectors, scratch, m)
        else:
            action = action if improve else int(vectors.action[slot])
            value = q_value(table, r, action, vectors, scratch, m)
            keep_winners(table, r * table.actions + action, vectors, scratch)
        gain = max(gain, value - old - 4 * ROUNDING * abs(value))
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
    graph: Successors,
    drift: Floats,
    history: Matrix,
    threshold: float,
    sweeps: int,
    scratch: Scratch,
    fresh: Floats,
    stop: Longs,
) -> tuple[int, bool]:
    """Sweep the regions in ``order``, each of which has a slot in ``vectors`` for every point.

    ``drift`` sums each region's gains. A region is passed over until its successors have drifted
    by the threshold. ``history`` holds their drift as SEEN at its last backup, how many times in a
    row its policy was EVALUATED, and what it last GAINED. That, ``graph`` and ``points`` go by
    place in the order. Returns the number of sweeps, and whether the last one found every region
    settled.
    """
    for done in range(sweeps):
        settled = True
        for turn in range(len(order)):
            if raised(stop):
                return done, False
            r, evaluations = order[turn], history[turn, EVALUATED]
            now = successor_drift(graph, turn, drift)
            stale = now - history[turn, SEEN] > threshold
            if stale or evaluations > 0:
                improve = not stale or evaluations >= _EVALUATIONS
                rise = back_up_region(
                    table, r, vectors, points, turn, scratch, fresh, improve, stop
                )
                drift[r] += rise
                history[turn, SEEN] = now
                history[turn, EVALUATED] = (
                    0 if improve else evaluations + 1 if rise > threshold else _EVALUATIONS
                )
                if improve and is_finding_policy(rise, history[turn, GAINED], threshold):
                    history[turn, EVALUATED] = _EVALUATIONS
                history[turn, GAINED] = rise
                settled &= improve and rise <= threshold
        if settled and not raised(stop):
            return done + 1, True
    return sweeps, False
