"""What both kinds of trial share: the path of beliefs, and the backup of the lower bound."""

from typing import NamedTuple

from rpomdp_kernels.arrays import LANES, ROUNDING, Floats, Ints, Longs, Scratch, Table
from rpomdp_kernels.backups.backup import best_vector, q_value
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at
from rpomdp_kernels.regions.table import live_cells
from rpomdp_kernels.search.floor import Floor, add_vector, choose, scoring_work

DEPTH, DESCENDING, GUIDED, ROOT, TRUTH, WORK, DEBT = range(7)
AIM, STYLE = range(2)
LEAST_MASS = 1e-100  # on a path, beside the largest: a point stores the reciprocals of its masses


class Walker(NamedTuple):
    """One worker's trial in progress, and its work space.

    WORK counts operations, in units of about a cycle. DEBT is the work owed to guided trials. AIM
    is the gap wanted at the root. STYLE is a guided trial's chance of following its guide at a
    step, or whether a probing trial takes the widest successor rather than draws one.
    """

    stream: Longs
    status: Longs  # by DEPTH ... DEBT
    trial: Floats  # by AIM, STYLE
    free: Longs  # the next free place in the arena, and the last at which a step may start
    region: Ints  # by depth
    start: Longs  # by depth: where the belief is in `state` and `mass`
    state: Ints
    mass: Floats
    accounts: Floats  # by action: how the successors were bounded from above
    bounds: Floats  # by action
    fresh: Ints  # by action


class Round(NamedTuple):
    clock: float
    budget: int
    guided_share: float
    cutoff: float  # a successor drops masses below this share of its largest
    least_gain: float  # a backup that gains less adds no vector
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
        if mass > top * cutoff or (state == walker.status[TRUTH] and mass > top * LEAST_MASS):
            walker.state[end], walker.mass[end] = state, mass
            sums, end = sums + mass, end + 1
    for t in range(walker.start[depth + 1], end):
        walker.mass[t] /= sums
    walker.region[depth + 1] = table.panel_target[table.panel_start[block] + panel]
    walker.start[depth + 2], walker.status[DEPTH] = end, depth + 1


@inner
def back_up_floor(
    table: Table,
    r: int,
    floor: Floor,
    bounds: Floats,
    walker: Walker,
    scratch: Scratch,
    m: int,
    settings: Round,
    hasty: bool,
) -> None:
    """Back up the lower bound, passing over actions whose upper ``bounds`` cannot beat it.

    A ``hasty`` backup tries only the action that the belief has now.
    """
    vectors = floor.vectors
    home, old = best_vector(vectors, r, scratch.states, scratch.weights, m)
    floor.used[home] = settings.clock
    work = vectors.count[r] * (m + 2)
    action, best = -1, old + max(settings.least_gain, ROUNDING * abs(old))
    for turn in range(1 if hasty else table.actions):
        a = (vectors.action[home] + turn) % table.actions
        if bounds[a] > best:
            value = q_value(table, r, a, vectors, scratch, m)
            work += scoring_work(table, r * table.actions + a, vectors, scratch)
            if value > best:
                action, best = a, value
                choose(table, r * table.actions + a, floor, scratch, home, settings.clock)
    if action >= 0:
        work += add_vector(table, r, action, floor, walker.free, scratch, settings.clock)
    walker.status[WORK] += work
