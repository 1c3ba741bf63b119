"""Radius-k region systems (Section 6.3) and the oracle's rule (Section 6.4)."""

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Longs, Regions
from rpomdp_kernels.jit import inner, kernel

TIE = 1e-12


@kernel
def neighbourhoods(
    ideal: Ints, skip: NDArray[np.bool_], radius: int, seen: Ints, start: Longs, state: Ints
) -> int:
    """List the states ideally reachable from each centre, leaving out those marked ``skip``.

    ``ideal[a, s]`` is the ideal outcome, and ``seen`` is -1 by state. Returns how many centres
    fitted in ``state``.
    """
    actions, states = ideal.shape
    end = 0
    for centre in range(states):
        if end == len(state):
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
def mark_contained(regions: Regions, contained: NDArray[np.bool_]) -> None:
    """Mark each region that lies inside another. Of two equal regions the first stays."""
    start, state = regions.start, regions.state
    for r in range(len(start) - 1):
        size = start[r + 1] - start[r]
        s = state[start[r]]
        for h in range(regions.holder_start[s], regions.holder_start[s + 1]):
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


@inner
def report(
    dynamics: Dynamics,
    regions: Regions,
    row: int,
    joint: Floats,
    columns: int,
    place: Ints,
    support: Floats,
    chosen: Ints,
) -> None:
    """The oracle's choice for each outcome of one row of the transitions.

    ``joint[e * columns + c]`` is P(s', o | s, a) for the row's entry e and some observation c.
    ``chosen`` gets, in the same layout, the index into ``regions.holder`` of the first region that
    holds s' and supports P(., o | s, a) best. ``place`` is all -1, by region, and is left so.
    ``support`` needs room for ``columns`` numbers for each holder of each entry, and one more.
    """
    lo, hi = dynamics.row_start[row], dynamics.row_start[row + 1]
    holder, holder_start = regions.holder, regions.holder_start
    best = support[:columns]
    end = columns
    for k in range(lo, hi):
        s = dynamics.target[k]
        mass = joint[(k - lo) * columns :]
        for h in range(holder_start[s], holder_start[s + 1]):
            if place[holder[h]] < 0:
                place[holder[h]] = end
                for c in range(columns):
                    support[end + c] = 0.0
                end += columns
            sums = support[place[holder[h]] :]
            for c in range(columns):
                sums[c] += mass[c]
    for k in range(lo, hi):
        s = dynamics.target[k]
        out = chosen[(k - lo) * columns :]
        for c in range(columns):
            best[c] = 0.0
        for h in range(holder_start[s], holder_start[s + 1]):
            sums = support[place[holder[h]] :]
            for c in range(columns):
                best[c] = max(best[c], sums[c])
        for h in range(holder_start[s + 1] - 1, holder_start[s] - 1, -1):
            sums = support[place[holder[h]] :]
            for c in range(columns):
                out[c] = h if sums[c] >= best[c] * (1.0 - TIE) else out[c]
    for k in range(lo, hi):
        s = dynamics.target[k]
        for h in range(holder_start[s], holder_start[s + 1]):
            place[holder[h]] = -1
