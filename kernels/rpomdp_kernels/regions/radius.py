"""Radius-k region systems (Section 6.3)."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import Ints, Longs, Regions
from rpomdp_kernels.compiling.jit import kernel
from rpomdp_kernels.compiling.simd import raised


@kernel
def neighbourhoods(
    ideal: Annotated[Ints, 2],
    skip: NDArray[np.bool_],
    radius: int,
    seen: Ints,
    start: Longs,
    state: Ints,
    stop: Longs,
) -> int:
    """List the states ideally reachable from each centre, leaving out those marked ``skip``.

    ``ideal[a, s]`` is the ideal outcome, and ``seen`` is -1 by state. Returns how many centres
    fitted in ``state``, or were done when the flag was raised.
    """
    actions, states = ideal.shape
    end = 0
    for centre in range(states):
        if end == len(state) or raised(stop):
            return centre
        head = end
        state[end] = centre
        seen[centre] = centre
        end += 1
        for _ in range(radius):
            frontier = end
            if head == frontier:
                break
            for k in range(head, frontier):
                for a in range(actions):
                    s = ideal[a, state[k]]
                    if seen[s] != centre and not skip[s]:
                        if end == len(state):
                            return centre
                        seen[s] = centre
                        state[end] = s
                        end += 1
            head = frontier
        start[centre + 1] = end
    return states


@kernel
def mark_contained(regions: Regions, contained: NDArray[np.bool_], stop: Longs) -> None:
    """Mark each region that lies inside another. Of two equal regions the first stays."""
    start, state = regions.start, regions.state
    for r in range(len(start) - 1):
        size = start[r + 1] - start[r]
        s = state[start[r]]
        for h in range(regions.holder_start[s], regions.holder_start[s + 1]):
            if raised(stop):
                return
            other = regions.holder[h]
            other_size = start[other + 1] - start[other]
            if other_size < size or (other_size == size and other >= r):
                continue
            mine = start[r]
            for k in range(start[other], start[other + 1]):
                if mine < start[r + 1] and state[k] == state[mine]:
                    mine += 1
            if mine == start[r + 1]:
                contained[r] = True
                break
