"""The point backup: a belief's successors (Equation 1), their best vectors, and the new vector.

Eight successors are scored at once, one to a lane, so the best vector is found lane by lane and
no step sums across lanes. A belief is the first ``m`` of ``scratch.states`` and ``.weights``.
"""

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Scratch, Table, Vectors
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import (
    Lanes,
    add,
    at,
    fma,
    load,
    maximum,
    multiply,
    splat,
    store,
    total,
    where_greater,
)
from rpomdp_kernels.regions.table import first_line, live_cells, source_size

TRACE = 1e-30  # a floor that moves no value, yet lets a backup choose well for every observation
CHUNK = 64  # vectors that stay in cache while every panel is scored against them


@inline
def set_belief(scratch: Scratch, dense: Floats, offset: int, n: int, floor: float) -> int:
    """Make a dense belief, raised to ``floor``, the current one. Returns its support's size."""
    m = 0
    for i in range(n):
        weight = max(at(dense, offset + i), floor)
        scratch.states[np.uint64(m)], scratch.weights[np.uint64(m)] = i, weight
        m += weight > 0.0
    return m


@inline
def dot(values: Floats, offset: int, states: Ints, weights: Floats, m: int) -> float:
    """The value of one vector at a sparse belief."""
    value = 0.0
    for t in range(m):
        value += at(values, offset + at(states, t)) * at(weights, t)
    return value


@inner
def best_vector(
    vectors: Vectors, region: int, states: Ints, weights: Floats, m: int
) -> tuple[int, float]:
    """The slot and value of a region's best vector at a sparse belief (Equation 10)."""
    values, first = vectors.values, vectors.first[region]
    last = first + vectors.count[region] - 1
    slot, best = first, -np.inf
    for k in range(first, last + 1, 4):
        o0, o1 = at(vectors.offset, k), at(vectors.offset, min(k + 1, last))
        o2, o3 = at(vectors.offset, min(k + 2, last)), at(vectors.offset, min(k + 3, last))
        v0 = v1 = v2 = v3 = 0.0
        for t in range(m):
            j, weight = at(states, t), at(weights, t)
            v0 += at(values, o0 + j) * weight
            v1 += at(values, o1 + j) * weight
            v2 += at(values, o2 + j) * weight
            v3 += at(values, o3 + j) * weight
        top = max(max(v0, v1), max(v2, v3))
        if top > best:
            slot, best = k + (0 if v0 == top else 1 if v1 == top else 2 if v2 == top else 3), top
    return slot, best


@inline
def _expand(table: Table, region: int, action: int, scratch: Scratch, m: int) -> float:
    slots, mass, size, live = scratch.slot, scratch.mass, scratch.size, scratch.live
    for s in range(scratch.used[0]):
        slots[np.uint32(at(scratch.cell, s))] = -1
    for t in range(scratch.used[1]):
        size[np.uint32(at(scratch.panels, t))] = 0
    line = first_line(table, region, action)
    first_panel = at(table.panel_start, region * table.actions + action)
    first_cell = at(table.panel_cell, first_panel)
    cells = panels = 0
    reward = 0.0
    for t in range(m):
        i, weight = line + at(scratch.states, t), at(scratch.weights, t)
        reward += weight * at(table.reward, i)
        for e in range(at(table.entry_start, i), at(table.entry_start, i + 1)):
            cell = at(table.entry_cell, e)
            pattern = load(table.patterns, at(table.entry_pattern, e) * LANES)
            scale = splat(weight * at(table.entry_weight, e))
            slot = at(slots, cell)
            if slot >= 0:
                store(mass, slot, fma(scale, pattern, load(mass, slot)))
                continue
            store(mass, cells * LANES, multiply(scale, pattern))
            slots[np.uint32(cell)] = cells * LANES
            scratch.cell[np.uint64(cells)] = cell
            panel = at(table.cell_panel, first_cell + cell)
            filled = at(size, panel)
            scratch.panels[np.uint64(panels)] = panel
            panels += filled == 0
            size[np.uint32(panel)] = filled + 1
            spot = 2 * (at(table.panel_cell, first_panel + panel) - first_cell + filled)
            live[np.uint64(spot)] = cells * LANES
            live[np.uint64(spot + 1)] = at(table.cell_state, first_cell + cell)
            cells += 1
    scratch.used[0], scratch.used[1] = cells, panels
    return reward


@inner
def expand(table: Table, region: int, action: int, scratch: Scratch, m: int) -> float:
    """Put the unnormalised successors of the current belief in the scratch; return r(b, a)."""
    return _expand(table, region, action, scratch, m)


@inline
def _score_four(
    values: Floats, offset: Longs, k: int, last: int, mass: Floats, live: Ints, lo: int, hi: int
) -> tuple[Lanes, Lanes]:
    """The best score in each lane among slots k to k + 3 (at most ``last``), and its slot."""
    o0, o1 = at(offset, k), at(offset, min(k + 1, last))
    o2, o3 = at(offset, min(k + 2, last)), at(offset, min(k + 3, last))
    v0 = v1 = v2 = v3 = splat(0.0)
    t = lo
    while t < hi:
        x, j = load(mass, at(live, t)), at(live, t + 1)
        v0 = fma(x, splat(at(values, o0 + j)), v0)
        v1 = fma(x, splat(at(values, o1 + j)), v1)
        v2 = fma(x, splat(at(values, o2 + j)), v2)
        v3 = fma(x, splat(at(values, o3 + j)), v3)
        t += 2
    low, high = maximum(v1, v0), maximum(v3, v2)
    first = where_greater(v1, v0, splat(1.0), splat(0.0))
    second = where_greater(v3, v2, splat(3.0), splat(2.0))
    return maximum(high, low), add(where_greater(high, low, second, first), splat(k))


@inline
def _score(table: Table, block: int, vectors: Vectors, scratch: Scratch) -> float:
    first_panel = at(table.panel_start, block)
    sums = splat(0.0)
    done, more = 0, True
    while more:
        more = False
        for t in range(scratch.used[1]):
            panel = at(scratch.panels, t)
            target = at(table.panel_target, first_panel + panel)
            first, count = at(vectors.first, target), at(vectors.count, target)
            if count <= done:
                continue
            lo = live_cells(table, block, panel)
            hi = lo + 2 * at(scratch.size, panel)
            best, winner = splat(-np.inf), splat(first)
            if done > 0:
                best = load(scratch.best, panel * LANES)
                winner = load(scratch.winner, panel * LANES)
            k, last = first + done, first + min(count, done + CHUNK) - 1
            while k <= last:
                top, slot = _score_four(
                    vectors.values, vectors.offset, k, last, scratch.mass, scratch.live, lo, hi
                )
                winner = where_greater(top, best, slot, winner)
                best = maximum(top, best)
                k += 4
            store(scratch.best, panel * LANES, best)
            store(scratch.winner, panel * LANES, winner)
            if count > done + CHUNK:
                more = True
            else:
                sums = add(sums, best)
        done += CHUNK
    return total(sums)


@inner
def q_value(
    table: Table, region: int, action: int, vectors: Vectors, scratch: Scratch, m: int
) -> float:
    """One step of lookahead (the bracket of Equation 13), leaving the winners in the scratch."""
    reward = _expand(table, region, action, scratch, m)
    future = _score(table, region * table.actions + action, vectors, scratch)
    return reward + table.discount * future


@inline
def keep_winners(table: Table, block: int, vectors: Vectors, scratch: Scratch) -> None:
    """Make the last winners the choice. A panel that the belief never reaches gets any vector."""
    first_panel = at(table.panel_start, block)
    for panel in range(at(table.panel_start, block + 1) - first_panel):
        if at(scratch.size, panel) > 0:
            for x in range(panel * LANES, (panel + 1) * LANES):
                scratch.choice[np.uint64(x)] = int(at(scratch.winner, x))
        else:
            for x in range(panel * LANES, (panel + 1) * LANES):
                scratch.choice[x] = vectors.first[table.panel_target[first_panel + panel]]


@inner
def best_action(
    table: Table, region: int, vectors: Vectors, scratch: Scratch, m: int
) -> tuple[int, float]:
    """The greedy action and HV(b) (Equation 6), leaving that action's choice in the scratch."""
    action, best = 0, -np.inf
    for a in range(table.actions):
        value = q_value(table, region, a, vectors, scratch, m)
        if value > best:
            action, best = a, value
            keep_winners(table, region * table.actions + a, vectors, scratch)
    return action, best


@inline
def _four_offsets(offset: Longs, choice: Longs, x: int) -> tuple[int, int, int, int]:
    first, second = at(offset, at(choice, x)), at(offset, at(choice, x + 1))
    return first, second, at(offset, at(choice, x + 2)), at(offset, at(choice, x + 3))


@inner
def combine(
    table: Table, region: int, action: int, vectors: Vectors, scratch: Scratch, out: Floats
) -> None:
    """Write the vector of an action followed by the chosen vectors (Equation 9).

    This overwrites the successors in the scratch.
    """
    block = region * table.actions + action
    first_panel = at(table.panel_start, block)
    first_cell = at(table.panel_cell, first_panel)
    future = scratch.mass
    for panel in range(at(table.panel_start, block + 1) - first_panel):
        lo = at(table.panel_cell, first_panel + panel)
        hi = at(table.panel_cell, first_panel + panel + 1)
        low = _four_offsets(vectors.offset, scratch.choice, panel * LANES)
        high = _four_offsets(vectors.offset, scratch.choice, panel * LANES + 4)
        for cell in range(lo, hi):
            state, spot = at(table.cell_state, cell), (cell - first_cell) * LANES
            for x in range(4):
                future[np.uint64(spot + x)] = at(vectors.values, low[x] + state)
                future[np.uint64(spot + x + 4)] = at(vectors.values, high[x] + state)
    line = first_line(table, region, action)
    for i in range(source_size(table, region)):
        sums = splat(0.0)
        for e in range(at(table.entry_start, line + i), at(table.entry_start, line + i + 1)):
            pattern = load(table.patterns, at(table.entry_pattern, e) * LANES)
            weights = multiply(splat(at(table.entry_weight, e)), pattern)
            sums = fma(weights, load(future, at(table.entry_cell, e) * LANES), sums)
        out[i] = at(table.reward, line + i) + table.discount * total(sums)
