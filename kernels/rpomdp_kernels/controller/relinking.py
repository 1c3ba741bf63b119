"""Linking nodes anew to the best that there are now, and evaluating the graph that results."""

import numpy as np

from rpomdp_kernels.arrays import Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, kernel
from rpomdp_kernels.compiling.simd import at, raised
from rpomdp_kernels.controller.backup import LowerBound, Witnesses, look_ahead
from rpomdp_kernels.controller.batches import BatchWork, evaluate_batch
from rpomdp_kernels.controller.evaluation import evaluate
from rpomdp_kernels.controller.links import Links, write_links
from rpomdp_kernels.controller.nodes import Nodes

LARGEST_BATCH = 128  # nodes do not see each other's new values, so more would slow the sweeps
_LEAST_BATCH = 3  # with fewer nodes, laying out the tiles costs more than it saves


@inline
def _alike(nodes: Nodes, chosen: Longs, one: int, other: int) -> bool:
    a, b = at(chosen, one), at(chosen, other)
    return at(nodes.region, a) == at(nodes.region, b) and at(nodes.action, a) == at(nodes.action, b)


@kernel
def relink(
    lower: LowerBound,
    chosen: Longs,
    beliefs: Witnesses,
    links: Links,
    home: Ints,
    states: Ints,
    weights: Floats,
    stop: Longs,
) -> None:
    """Write the best links for each chosen node's action at its belief, and that belief's home."""
    for k in range(len(chosen)):
        if raised(stop):
            return
        lo, m, likeliest = beliefs.start[k], beliefs.start[k + 1] - beliefs.start[k], 0
        for j in range(m):
            states[np.uint64(j)] = at(beliefs.state, lo + j)
            weights[np.uint64(j)] = at(beliefs.mass, lo + j)
            likeliest = j if at(weights, j) > at(weights, likeliest) else likeliest
        slots = look_ahead(lower, lower.nodes.action[chosen[k]], states, weights, m)[1]
        write_links(lower.scores, slots, links, k)
        home[k] = states[likeliest]


@kernel
def sweep_nodes(
    lower: LowerBound,
    chosen: Longs,
    links: Links,
    sweeps: int,
    largest: int,
    batch: BatchWork,
    stop: Longs,
) -> None:
    """Evaluate the chosen nodes in place.

    Neighbours of one region and action go in batches of up to ``largest``, which is quicker. The
    nodes of a batch do not see each other's new values.
    """
    cover, nodes, lookup = lower.cover, lower.nodes, lower.lookup
    for _ in range(sweeps):
        lo = 0
        while lo < len(chosen):
            if raised(stop):
                return
            hi = lo + 1
            while hi < min(len(chosen), lo + largest) and _alike(nodes, chosen, lo, hi):
                hi += 1
            if hi - lo >= _LEAST_BATCH:
                lo = evaluate_batch(lower, chosen, lo, hi, links, batch)
                continue
            evaluate(
                lower.model, cover, nodes, lower.fallback, chosen[lo], links, lo, lookup,
                lower.ahead, lower.mixture,
            )  # fmt: skip
            lo += 1
