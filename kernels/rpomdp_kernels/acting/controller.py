"""The agent of a plan: a finite-state controller that trades up whenever its belief allows.

Each node is worth at least its vector. The agent follows its node's link, and moves to a working
vector instead only where that is worth more at its exact belief, so it earns at least the value of
the vector that it started from.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.acting.belief import Belief
from rpomdp_kernels.arrays import Floats, Ints, Longs, Vectors
from rpomdp_kernels.backups.backup import best_vector, dot
from rpomdp_kernels.compiling.jit import kernel
from rpomdp_kernels.compiling.simd import at

HEAVY = 1e-3  # the share of the largest mass from which a state takes part in finding a rival


class Graph(NamedTuple):
    """The nodes. Those numbered as the slots of the working vectors are those vectors."""

    observations: int
    block: Ints  # by node: region * actions + action
    offset: Longs  # by node: where its vector is among the values, or -1 if that was forgotten
    link_start: Longs  # by node
    links: Ints  # the next node for each label of the node's block
    label_start: Longs  # by block
    labels: Longs  # next region * observations + observation, or -1


@kernel
def follow(
    graph: Graph,
    vectors: Vectors,
    node: int,
    region: int,
    observation: int,
    belief: Belief,
    position: Ints,
    states: Ints,
    weights: Floats,
) -> int:
    """The node for a belief in a region, reached by an observation from ``node`` (or -1).

    ``position`` gives each state's index in its region; ``states`` and ``weights`` are work space.
    """
    linked, size, top = -1, belief.size[0], 0.0
    if node >= 0:
        lo = graph.label_start[graph.block[node]]
        for x in range(lo, graph.label_start[graph.block[node] + 1]):
            if at(graph.labels, x) == region * graph.observations + observation:
                linked = graph.links[graph.link_start[node] + x - lo]
                break
    if linked >= 0 and graph.offset[linked] < 0:
        return linked
    for t in range(size if linked >= 0 else 0):
        top = max(top, at(belief.weights, t))
    heavy, light = 0, size
    for t in range(size):
        if at(belief.weights, t) >= top * HEAVY:
            spot, heavy = heavy, heavy + 1
        else:
            spot = light = light - 1
        states[np.uint64(spot)] = at(position, at(belief.states, t))
        weights[np.uint64(spot)] = at(belief.weights, t)
    rival = best_vector(vectors, region, states, weights, heavy)[0]
    if linked < 0:
        return rival
    offered = dot(vectors.values, vectors.offset[rival], states, weights, size)
    promised = dot(vectors.values, graph.offset[linked], states, weights, size)
    return rival if offered > promised else linked
