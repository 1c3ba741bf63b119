"""A controller's links, and dropping the nodes that no link leads to."""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import at
from rpomdp_kernels.controller.scoring import Scores


class Links(NamedTuple):
    """Node ``n`` has the rows from ``start[n]``. A row has the next node for each lane of a panel.

    After any other observation comes the node's ``default`` if that is in the right report, and
    otherwise that report's fallback.
    """

    start: Longs
    panel: Ints  # by row
    target: Ints  # by row and lane
    default: Ints  # by node


@inner
def write_links(scores: Scores, slots: int, links: Links, node: int) -> None:
    """Link the last node to the winners.

    An observation that cannot come borrows the link of the likeliest one in its panel.
    """
    row, top = links.start[node], -1.0
    for z in range(slots):
        likeliest = z * LANES
        for x in range(z * LANES, (z + 1) * LANES):
            likeliest = x if at(scores.chance, x) > at(scores.chance, likeliest) else likeliest
        for x in range(LANES):
            lane = z * LANES + x if at(scores.chance, z * LANES + x) > 0.0 else likeliest
            links.target[np.uint64((row + z) * LANES + x)] = int(at(scores.winner, lane))
        links.panel[row + z] = scores.panel[z]
        if scores.chance[likeliest] > top:
            links.default[node], top = int(scores.winner[likeliest]), scores.chance[likeliest]
    links.start[node + 1] = row + slots


@inline
def _reach(node: int, number: Ints, stack: Ints, size: int) -> int:
    if at(number, node) < 0:
        number[np.uint64(node)], stack[np.uint64(size)] = 0, node
        size += 1
    return size


@kernel
def collect(links: Links, replacement: Ints, kept: Ints, number: Ints, stack: Ints) -> int:
    """Keep, in place and in order, the nodes that links lead to from ``kept``. Returns how many.

    A link to a node goes instead to its ``replacement``: itself, or a later node that is worth as
    much in every state. ``number`` is all -1, and gets the new numbers.
    """
    for node in range(len(number) - 1, -1, -1):
        replacement[node] = replacement[replacement[node]]
    size = 0
    for node in kept:
        size = _reach(node, number, stack, size)
    while size > 0:
        node = stack[size - 1]
        size = _reach(replacement[links.default[node]], number, stack, size - 1)
        for k in range(links.start[node] * LANES, links.start[node + 1] * LANES):
            size = _reach(at(replacement, at(links.target, k)), number, stack, size)
    count = 0
    for node in range(len(number)):
        if number[node] == 0:
            number[node], count = count, count + 1
    for node in range(len(number)):
        stack[node] = number[replacement[node]]
    row = lo = 0
    for node in range(len(number)):
        hi = links.start[node + 1]
        if number[node] >= 0:
            for old in range(lo, hi):
                links.panel[row] = links.panel[old]
                for x in range(LANES):
                    target = at(stack, at(links.target, old * LANES + x))
                    links.target[np.uint64(row * LANES + x)] = target
                row += 1
            links.default[number[node]] = stack[links.default[node]]
            links.start[number[node] + 1] = row
        lo = hi
    return count
