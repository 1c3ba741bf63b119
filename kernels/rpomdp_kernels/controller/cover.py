"""Regions of one size for the vectors: the nearest states to some centres, in a graph."""

from rpomdp_kernels.arrays import Ints, Longs
from rpomdp_kernels.compiling.jit import kernel


@kernel
def grow_regions(
    edge_start: Longs,
    neighbour: Ints,
    size: int,
    core: int,
    around: Ints,
    seen: Ints,
    start: Longs,
    state: Ints,
) -> int:
    """Make regions of up to ``size`` states, breadth first, until every state is in a core.

    A region's core is its first ``core`` states, or all of them if it could grow no further. A
    state whose ``around`` is -1 gets the first region with it in the core. ``seen`` is all -1.
    Returns the number of regions; states that there is no room for stay at -1.
    """
    count = 0
    for centre in range(len(around)):
        lo = head = start[count]
        if around[centre] >= 0 or lo + size > len(state):
            continue
        state[lo], seen[centre], end = centre, centre, lo + 1
        while head < end < lo + size:
            for k in range(edge_start[state[head]], edge_start[state[head] + 1]):
                if seen[neighbour[k]] != centre and end < lo + size:
                    state[end], seen[neighbour[k]] = neighbour[k], centre
                    end += 1
            head += 1
        for k in range(lo, end if end < lo + size else lo + core):
            if around[state[k]] < 0:
                around[state[k]] = count
        count += 1
        start[count] = end
    return count
