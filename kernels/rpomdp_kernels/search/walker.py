"""A probing trial's path of beliefs."""

from typing import NamedTuple

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Scratch, Table
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at
from rpomdp_kernels.regions.table import live_cells

DEPTH, DESCENDING, ROOT, WORK = range(4)
AIM, STYLE = range(2)
LEAST_MASS = 1e-100  # on a path, beside the largest: a point stores the reciprocals of its masses


class Walker(NamedTuple):
    """One worker's trial in progress, and its work space.

    WORK counts operations, in units of about a cycle. AIM is the gap wanted at the root. STYLE is
    whether the trial takes the widest successor rather than draws one.
    """

    stream: Longs
    status: Longs  # by DEPTH ... WORK
    trial: Floats  # by AIM, STYLE
    free: Longs  # the next free place in the arena, and the last at which a step may start
    region: Ints  # by depth
    start: Longs  # by depth: where the belief is in `state` and `mass`
    state: Ints
    mass: Floats
    accounts: Floats  # by action: how the successors were bounded from above
    fresh: Ints  # by action
    numbered: Ints  # the current belief's states, as the lower bound numbers them


class Round(NamedTuple):
    clock: float
    budget: int
    cutoff: float  # a successor drops masses below this share of its largest
    least_aim: float
    urgency: Floats  # by root: the running sum of the chances to be picked
    lower: Floats  # by root
    upper: Floats  # by root; lowered in place


@inline
def load_step(walker: Walker, depth: int, scratch: Scratch) -> int:
    lo = walker.start[depth]
    m = walker.start[depth + 1] - lo
    for t in range(m):
        scratch.states[t], scratch.weights[t] = at(walker.state, lo + t), at(walker.mass, lo + t)
    return m


@inner
def descend(
    table: Table, block: int, pick: int, cutoff: float, walker: Walker, scratch: Scratch
) -> None:
    """Extend the path by the expanded successor in lane ``pick``, or turn back if it is full."""
    depth, panel, x = walker.status[DEPTH], pick // LANES, pick % LANES
    lo, end = live_cells(table, block, panel), walker.start[depth + 1]
    hi = lo + 2 * scratch.size[panel]
    top = sums = 0.0
    for c in range(lo, hi, 2):
        top = max(top, at(scratch.mass, at(scratch.live, c) + x))
    if (
        depth + 1 == len(walker.region)
        or end + scratch.size[panel] > len(walker.state)
        or top < LEAST_MASS
    ):
        walker.status[DESCENDING] = 0
        return
    for c in range(lo, hi, 2):
        mass, state = at(scratch.mass, at(scratch.live, c) + x), at(scratch.live, c + 1)
        if mass > top * cutoff:
            walker.state[end], walker.mass[end] = state, mass
            sums, end = sums + mass, end + 1
    for t in range(walker.start[depth + 1], end):
        walker.mass[t] /= sums
    walker.region[depth + 1] = table.panel_target[table.panel_start[block] + panel]
    walker.start[depth + 2], walker.status[DEPTH] = end, depth + 1
