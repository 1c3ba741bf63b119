"""Linking nodes anew to the best that there are now, and evaluating the graph that results."""

import numpy as np

from rpomdp_kernels.arrays import Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, kernel
from rpomdp_kernels.compiling.simd import at, raised
from rpomdp_kernels.controller.backup import LowerBound, Witnesses, look_ahead
from rpomdp_kernels.controller.batches import BatchWork, evaluate_batch
from rpomdp_kernels.controller.evaluation import evaluate
from rpomdp_kernels.controller.links import Links, write_links
from rpomdp_kernels.controller.nodes import Nodes, value_at

LARGEST_BATCH = 128  # nodes do not see each other's new values, so more would slow the sweeps
_LEAST_BATCH = 3  # with fewer nodes, laying out the tiles costs more than it saves


@inline
def _alike(nodes: Nodes, chosen: Longs, one: int, other: int) -> bool:
    a, b = at(chosen, one), at(chosen, other)
    return at(nodes.region, a) == at(nodes.region, b) and at(nodes.action, a) == at(nodes.action, b)


@inline
def _load(witnesses: Witnesses, k: int, states: Ints, weights: Floats) -> int:
    lo, m = witnesses.start[k], witnesses.start[k + 1] - witnesses.start[k]
    for j in range(m):
        states[np.uint64(j)] = at(witnesses.state, lo + j)
        weights[np.uint64(j)] = at(witnesses.mass, lo + j)
    return m


@kernel
def relink(
    lower: LowerBound,
    chosen: Longs,
    witnesses: Witnesses,
    links: Links,
    states: Ints,
    weights: Floats,
    stop: Longs,
) -> float:
    """Write the best links for each chosen node's action at its witness, and evaluate it in place.

    Later nodes then choose among vectors that are equally up to date, and so by which fits best.
    Such vectors prove nothing. Returns the nodes' summed values at their witnesses before all this.
    """
    cover, nodes, lookup, sums = lower.cover, lower.nodes, lower.lookup, 0.0
    for k in range(len(chosen)):
        if raised(stop):
            break
        node, m = chosen[k], _load(witnesses, k, states, weights)
        sums += value_at(cover, nodes, lookup, node, states, weights, m)
        write_links(
            lower.scores, look_ahead(lower, nodes.action[node], states, weights, m)[1], links, k
        )
        evaluate(
            lower.model, cover, nodes, lower.fallback, node, links, k, lookup, lower.ahead,
            lower.mixture,
        )  # fmt: skip
    return sums


@kernel
def sweep_nodes(
    lower: LowerBound,
    chosen: Longs,
    witnesses: Witnesses,
    links: Links,
    sweeps: int,
    batch: BatchWork,
    states: Ints,
    weights: Floats,
    stop: Longs,
) -> float:
    """Evaluate the chosen nodes in place, and return their summed values at their witnesses.

    It is quickest if those of one region and action lie together.
    """
    cover, nodes, lookup, sums = lower.cover, lower.nodes, lower.lookup, 0.0
    for _ in range(sweeps):
        lo = 0
        while lo < len(chosen):
            if raised(stop):
                return sums
            hi = lo + 1
            while hi < min(len(chosen), lo + LARGEST_BATCH) and _alike(nodes, chosen, lo, hi):
                hi += 1
            if hi - lo >= _LEAST_BATCH:
                lo = evaluate_batch(lower, chosen, lo, hi, links, batch)
                continue
            evaluate(
                lower.model, cover, nodes, lower.fallback, chosen[lo], links, lo, lookup,
                lower.ahead, lower.mixture,
            )  # fmt: skip
            lo += 1
    for k in range(len(chosen)):
        m = _load(witnesses, k, states, weights)
        sums += value_at(cover, nodes, lookup, chosen[k], states, weights, m)
    return sums
