"""Evaluating at once many nodes that have the same region and action (Equation 9).

They share their arrivals, their likelihoods and many successors. So, for a *tile* of arrivals, the
likelihoods and each successor's values are laid out once, and a node is then a dense sum of
products over its observations. That takes a fraction of the time of evaluating each by itself.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import Lanes, at, fma, load, pointer, splat, store
from rpomdp_kernels.controller.arrivals import line_of, told_after
from rpomdp_kernels.controller.backup import LowerBound
from rpomdp_kernels.controller.evaluation import backed_up, list_arrivals, unlinked_target
from rpomdp_kernels.controller.links import Links
from rpomdp_kernels.controller.nodes import list_node, locate, vector

TILE = 4 * LANES  # arrivals: four sums in registers hide the latency of a multiply-add


class BatchWork(NamedTuple):
    """A *slot* is a panel that the batch can reach, as in the `Scores` that it borrows."""

    successor: Ints  # by node of the batch, slot and lane: a candidate
    values: Floats  # by candidate and arrival of the tile
    likelihood: Floats  # by slot, lane and arrival of the tile; all 0
    in_tile: Ints  # by slot, all 0
    tile_slots: Ints
    future: Floats  # by node of the batch and arrival


@inline
def _list_slots(lower: LowerBound, groups: int) -> int:
    model, scores, slots = lower.model, lower.scores, 0
    for g in range(groups):
        sensor = at(lower.ahead.sensor, g)
        for row in range(at(model.row_start, sensor), at(model.row_start, sensor + 1)):
            panel = at(model.row_panel, row)
            if at(scores.slot, panel) < 0:
                scores.slot[np.uint32(panel)], scores.panel[np.uint64(slots)] = slots, panel
                slots += 1
    return slots


@inline
def _list_successors(
    lower: LowerBound,
    links: Links,
    lo: int,
    hi: int,
    report: int,
    action: int,
    slots: int,
    successor: Ints,
) -> tuple[int, int]:
    """Returns the numbers of candidates and of their regions."""
    model, scores, candidate = lower.model, lower.scores, lower.mixture.candidate
    for entry in range(lo, hi):
        first, default = (entry - lo) * slots, links.default[entry]
        for z in range(slots):
            told = told_after(model, report, action, at(scores.panel, z))
            target = unlinked_target(lower.cover, lower.nodes, lower.fallback, default, told)
            for x in range(LANES):
                successor[np.uint64((first + z) * LANES + x)] = target
        for row in range(links.start[entry], links.start[entry + 1]):
            z = at(scores.slot, at(links.panel, row))
            for x in range(LANES if z >= 0 else 0):
                successor[np.uint64((first + z) * LANES + x)] = at(links.target, row * LANES + x)
    count = regions = 0
    for k in range((hi - lo) * slots * LANES):
        node = at(successor, k)
        if at(candidate, node) < 0:
            candidate[np.uint32(node)] = count
            count, regions = list_node(lower.nodes, lower.lookup, node, count, regions)
        successor[np.uint64(k)] = at(candidate, node)
    return count, regions


@inline
def _lay_out_values(lower: LowerBound, lo: int, size: int, regions: int, values: Floats) -> None:
    lookup = lower.lookup
    for t in range(regions):
        region, covered = at(lookup.regions, t), 0
        locate(lower.cover, region, lower.ahead.state[lo:], size, lookup.index, lookup.position)
        for j in range(size):
            lookup.covered[np.uint64(covered)] = j
            covered += at(lookup.position, j) >= 0
        k = at(lookup.first, region)
        while k >= 0:
            own = vector(lower.nodes, at(lookup.node, k))
            for part in range(TILE // LANES):
                store(values, k * TILE + part * LANES, splat(0.0))
            for c in range(covered):
                j = at(lookup.covered, c)
                values[np.uint64(k * TILE + j)] = at(own, at(lookup.position, j))
            k = at(lookup.following, k)


@inline
def _lay_out_likelihoods(lower: LowerBound, lo: int, size: int, work: BatchWork) -> int:
    """Returns the number of slots that the tile can reach."""
    model, count = lower.model, 0
    for j in range(size):
        sensor = at(lower.ahead.sensor, at(lower.mixture.group, lo + j))
        for row in range(at(model.row_start, sensor), at(model.row_start, sensor + 1)):
            z, pattern = at(lower.scores.slot, at(model.row_panel, row)), at(model.row_pattern, row)
            work.tile_slots[np.uint64(count)] = z
            count += 1 - at(work.in_tile, z)
            work.in_tile[np.uint32(z)] = 1
            for x in range(LANES):
                spot = np.uint64((z * LANES + x) * TILE + j)
                work.likelihood[spot] = at(model.patterns, pattern * LANES + x)
    return count


@inline
def _store_tile(out: Floats, spot: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(out, spot, a)
    store(out, spot + LANES, b)
    store(out, spot + 2 * LANES, c)
    store(out, spot + 3 * LANES, d)


@inline
def _sum_tile(
    work: BatchWork, one: int, other: int, slots: int, reached: int, width: int, tile: int
) -> None:
    """Two nodes' futures at a tile's arrivals. They share each load of the likelihoods."""
    likelihood, values = work.likelihood, work.values
    a = b = c = d = e = f = g = h = splat(0.0)
    for t in range(reached):
        z = at(work.tile_slots, t)
        for x in range(LANES):
            p = (z * LANES + x) * TILE
            u = at(work.successor, (one * slots + z) * LANES + x) * TILE
            v = at(work.successor, (other * slots + z) * LANES + x) * TILE
            part = load(likelihood, p)
            a, e = fma(part, load(values, u), a), fma(part, load(values, v), e)
            part, u, v = load(likelihood, p + LANES), u + LANES, v + LANES
            b, f = fma(part, load(values, u), b), fma(part, load(values, v), f)
            part, u, v = load(likelihood, p + 2 * LANES), u + LANES, v + LANES
            c, g = fma(part, load(values, u), c), fma(part, load(values, v), g)
            part, u, v = load(likelihood, p + 3 * LANES), u + LANES, v + LANES
            d, h = fma(part, load(values, u), d), fma(part, load(values, v), h)
    _store_tile(work.future, one * width + tile * TILE, a, b, c, d)
    _store_tile(work.future, other * width + tile * TILE, e, f, g, h)


@inline
def _write_four(
    lower: LowerBound, states: Ints, base: int, batch: Longs, k: int, future: Floats, width: int
) -> None:
    """The vectors of four nodes from the k-th, or of those that are left."""
    model, nodes, last = lower.model, lower.nodes, len(batch) - 1
    a, b, c, d = k, min(k + 1, last), min(k + 2, last), min(k + 3, last)
    va, vb = vector(nodes, at(batch, a)), vector(nodes, at(batch, b))
    vc, vd = vector(nodes, at(batch, c)), vector(nodes, at(batch, d))
    fa, fb = pointer(future, a * width), pointer(future, b * width)
    fc, fd = pointer(future, c * width), pointer(future, d * width)
    for i in range(len(states)):
        line = base + at(states, i)
        u = v = w = x = 0.0
        for e in range(at(model.line_start, line), at(model.line_start, line + 1)):
            j, p = int(at(lower.ahead.by_arrival, at(model.arrival, e))), at(model.probability, e)
            u, v, w, x = u + p * at(fa, j), v + p * at(fb, j), w + p * at(fc, j), x + p * at(fd, j)
        reward = at(model.reward, line)
        va[i], vb[i] = backed_up(model, reward, u), backed_up(model, reward, v)
        vc[i], vd[i] = backed_up(model, reward, w), backed_up(model, reward, x)


@inner
def evaluate_batch(
    lower: LowerBound, chosen: Longs, lo: int, hi: int, links: Links, work: BatchWork
) -> int:
    """Evaluate as many as fit of ``chosen[lo:hi]``, whose links go by place in that list.

    Returns the place after the last.
    """
    model, cover, nodes, ahead = lower.model, lower.cover, lower.nodes, lower.ahead
    region, action = nodes.region[chosen[lo]], nodes.action[chosen[lo]]
    states = cover.state[cover.start[region] : cover.start[region + 1]]
    report = cover.report[states[0]]
    base = line_of(model, report, action)
    m, groups = list_arrivals(model, states, report, action, ahead, lower.mixture.group)
    slots, width = _list_slots(lower, groups), (m + TILE - 1) // TILE * TILE
    hi = min(hi, lo + len(work.future) // width, lo + len(work.successor) // (slots * LANES))
    count, regions = _list_successors(lower, links, lo, hi, report, action, slots, work.successor)
    terms = 0
    for tile in range(width // TILE):
        size = min(TILE, m - tile * TILE)
        _lay_out_values(lower, tile * TILE, size, regions, work.values)
        reached = _lay_out_likelihoods(lower, tile * TILE, size, work)
        for k in range((hi - lo + 1) // 2):
            _sum_tile(work, 2 * k, min(2 * k + 1, hi - lo - 1), slots, reached, width, tile)
        for t in range(reached):
            z = at(work.tile_slots, t)
            work.in_tile[np.uint32(z)] = 0
            for part in range(TILE):
                store(work.likelihood, (z * TILE + part) * LANES, splat(0.0))
        terms += reached * LANES

    for j in range(m):
        ahead.by_arrival[np.uint32(at(ahead.listed, j))] = j
    for k in range((hi - lo + 3) // 4):
        _write_four(lower, states, base, chosen[lo:hi], 4 * k, work.future, width)

    for j in range(m):
        ahead.by_arrival[np.uint32(at(ahead.listed, j))] = 0.0
    for z in range(slots):
        lower.scores.slot[np.uint32(at(lower.scores.panel, z))] = -1
    for t in range(regions):
        lower.lookup.first[np.uint32(at(lower.lookup.regions, t))] = -1
    for k in range(count):
        lower.mixture.candidate[np.uint32(at(lower.lookup.node, k))] = -1
    shared = m * (20 + 10 * regions + 2 * count) + 40 * terms
    lower.lookup.work[0] += shared + (hi - lo) * (6 * terms + 6 * m + 40 * slots)
    return hi
