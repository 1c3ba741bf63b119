"""A guided trial follows a simulated true state, and backs up the lower bound alone.

It mostly takes the agent's own action, so that the beliefs met are those that the agent will meet.
Otherwise it takes its guide's: the best action at the true state under the upper bounds there,
which come from the region solutions.
"""

from rpomdp_kernels.arrays import LANES, Floats, Scratch, Table
from rpomdp_kernels.backups.backup import best_vector, expand
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at, load, total
from rpomdp_kernels.randomness import draw, uniform
from rpomdp_kernels.regions.table import first_line
from rpomdp_kernels.search.floor import Floor
from rpomdp_kernels.search.sawtooth import Ceiling
from rpomdp_kernels.search.walker import (
    AIM,
    DEPTH,
    DESCENDING,
    STYLE,
    TRUTH,
    WORK,
    Round,
    Walker,
    back_up_floor,
    descend,
    load_step,
)

_HOPEFUL = 0.2  # the guide's chance of taking the best action under those bounds for the belief
_AT_RANDOM = 0.05
_HASTY = 0.3


@inner
def _simulate_step(table: Table, r: int, action: int, walker: Walker) -> int:
    """Move the true state, and return the lane that is observed."""
    line = first_line(table, r, action) + walker.status[TRUTH]
    point, entry = uniform(walker.stream), table.entry_start[line]
    while True:
        pattern = table.entry_pattern[entry] * LANES
        chance = table.entry_weight[entry] * total(load(table.patterns, pattern))
        if point < chance or entry + 1 == table.entry_start[line + 1]:
            break
        point, entry = point - chance, entry + 1
    x = draw(table.patterns, pattern, pattern + LANES, point / table.entry_weight[entry]) - pattern
    cell = table.panel_cell[table.panel_start[r * table.actions + action]] + table.entry_cell[entry]
    walker.status[TRUTH] = table.cell_state[cell]
    return table.cell_panel[cell] * LANES + x


@inline
def _informed(ceiling: Ceiling, place: int, scratch: Scratch, m: int, out: Floats) -> int:
    """Write the informed bound of each action at the current belief, and return the best."""
    best = 0
    for a in range(len(out)):
        value = 0.0
        for t in range(m):
            spot = (place + at(scratch.states, t)) * len(out) + a
            value += at(scratch.weights, t) * at(ceiling.informed, spot)
        out[a] = value
        best = a if value > out[best] else best
    return best


@inner
def guided_step(
    table: Table, floor: Floor, ceiling: Ceiling, walker: Walker, scratch: Scratch, settings: Round
) -> None:
    status = walker.status
    depth = status[DEPTH]
    r, m = walker.region[depth], load_step(walker, depth, scratch)
    place, bounds = table.target_start[r], walker.bounds
    hopeful = _informed(ceiling, place, scratch, m, bounds)
    if not status[DESCENDING]:
        hasty = uniform(walker.stream) < _HASTY
        back_up_floor(table, r, floor, bounds, walker, scratch, m, settings, hasty)
        status[DEPTH] -= 1
        return
    slot, lower = best_vector(floor.vectors, r, scratch.states, scratch.weights, m)
    status[WORK] += floor.vectors.count[r] * (m + 2)
    if (bounds[hopeful] - lower) * table.discount**depth <= walker.trial[AIM]:
        status[DESCENDING] = 0
        return
    action = floor.vectors.action[slot]
    if uniform(walker.stream) < walker.trial[STYLE]:
        row = (place + status[TRUTH]) * table.actions
        for a in range(table.actions):
            action = a if ceiling.informed[row + a] > ceiling.informed[row + action] else action
        if uniform(walker.stream) < _HOPEFUL:
            action = hopeful
        if uniform(walker.stream) < _AT_RANDOM:
            action = int(uniform(walker.stream) * table.actions)
    expand(table, r, action, scratch, m)
    pick = _simulate_step(table, r, action, walker)
    descend(table, r * table.actions + action, pick, settings.cutoff, walker, scratch)
