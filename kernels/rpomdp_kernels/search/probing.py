"""A probing trial takes the action with the best upper bound, and backs up both bounds."""

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Roots, Scratch, Table
from rpomdp_kernels.backups.backup import expand
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import Lanes, add, at, lane, load, raised, splat, store, total
from rpomdp_kernels.controller.backup import (
    LowerBound,
    back_up,
    has_room,
    incumbent,
    look_ahead,
    place,
)
from rpomdp_kernels.randomness import draw, locate, uniform
from rpomdp_kernels.regions.table import live_cells
from rpomdp_kernels.search.sawtooth import (
    ACCOUNT,
    BOUNDS,
    PASSES,
    USED,
    VALUE,
    Ceiling,
    Q,
    bound_successors,
    load_point,
    tighten,
    visit,
)
from rpomdp_kernels.search.walker import (
    AIM,
    DEPTH,
    DESCENDING,
    LEAST_MASS,
    ROOT,
    STYLE,
    WORK,
    Round,
    Walker,
    descend,
    load_step,
)

_NOVELTY = 3.0  # how much more a new point is favoured than its share of the gap
_LEAST_LOST = 0.01
_STEP_WORK = 600


@inline
def _lane_masses(table: Table, block: int, panel: int, scratch: Scratch) -> Lanes:
    """P(z | b, a) for the observations of a panel."""
    lo, sums = live_cells(table, block, panel), splat(0.0)
    for c in range(lo, lo + 2 * at(scratch.size, panel), 2):
        sums = add(sums, load(scratch.mass, at(scratch.live, c)))
    return sums


@inline
def _number(table: Table, r: int, walker: Walker, states: Ints, m: int) -> None:
    for t in range(m):
        walker.numbered[t] = table.source_start[r] + at(states, t)


@inner
def _back_up_ceiling(
    table: Table,
    r: int,
    ceiling: Ceiling,
    arena: Floats,
    walker: Walker,
    scratch: Scratch,
    m: int,
    settings: Round,
) -> tuple[int, int, int]:
    """Back up the current belief's point. An action is looked at only while its old bound leads.

    Returns the point's slot, the size of its belief, and the best action.
    """
    slot, m = visit(ceiling, arena, walker.free, table.target_start[r], r, scratch, m)
    facts = ceiling.facts[slot]
    facts[USED] = settings.clock
    for a in range(table.actions):
        walker.fresh[a] = 0
    while True:
        action = 0
        for a in range(table.actions):
            action = a if facts[Q + a] > facts[Q + action] else action
        if walker.fresh[action]:
            break
        walker.fresh[action] = 1
        reward = expand(table, r, action, scratch, m)
        sums, work = bound_successors(
            table,
            r * table.actions + action,
            ceiling,
            arena,
            scratch,
            settings.clock,
            walker.accounts[action],
        )
        facts[Q + action] = min(facts[Q + action], reward + table.discount * total(sums))
        walker.status[WORK] += work + 8 * scratch.used[0]
    tighten(ceiling, slot, facts[Q + action])
    return slot, m, action


@inner
def _widest_successor(
    table: Table,
    block: int,
    bounds: Floats,
    aim: float,
    walker: Walker,
    scratch: Scratch,
    sharp: bool,
) -> int:
    """The lane whose gap most exceeds the aim if ``sharp``, or one drawn by that, or -1."""
    pick, sums, top = -1, 0.0, 0.0
    for t in range(scratch.used[1]):
        panel = scratch.panels[t]
        masses = _lane_masses(table, block, panel, scratch)
        for x in range(LANES):
            spot = panel * LANES + x
            excess = (
                bounds[panel * ACCOUNT + BOUNDS + x] - scratch.best[spot] - lane(masses, x) * aim
            )
            if excess > 0.0 and lane(masses, x) > 0.0:
                sums += excess
                if sharp:
                    if excess > top:
                        pick, top = spot, excess
                elif uniform(walker.stream) * sums <= excess:
                    pick = spot
    return pick


@inner
def _blame(
    table: Table,
    lower: LowerBound,
    ceiling: Ceiling,
    arena: Floats,
    walker: Walker,
    scratch: Scratch,
    account: Floats,
    chance: float,
    gap: float,
) -> None:
    """Perhaps end the path instead at one of the points or corners that bound its last belief.

    The belief's gap is the weighted gaps of those, plus what interpolation loses. Going on in
    proportion to each part refreshes old points, and makes new ones only where they are lacking.
    """
    depth = walker.status[DEPTH]
    r, lo, hi = walker.region[depth], walker.start[depth], walker.start[depth + 1]
    rest, states, weights = scratch.mass, scratch.states, scratch.weights
    for t in range(lo, hi):
        rest[walker.state[t]] = walker.mass[t]
    pick, blamed = -1, 0.0
    for turn in range(PASSES):
        slot, ratio = int(account[2 * turn * LANES]), account[(2 * turn + 1) * LANES] / chance
        if slot >= 0 and ratio > 1e-3:
            m = load_point(ceiling, arena, slot, states, weights)
            _number(table, r, walker, states, m)
            value = incumbent(lower, walker.numbered, weights, m)[1]
            part = ratio * max(ceiling.facts[slot, VALUE] - value, 0.0)
            blamed += part
            pick = slot if uniform(walker.stream) * blamed < part else pick
            for t in range(m):
                rest[states[t]] -= ratio * weights[t]
    left = 0.0
    for t in range(lo, hi):
        weights[t - lo] = max(rest[walker.state[t]], 0.0)
        left += weights[t - lo]
    corner = walker.state[lo + draw(weights, 0, hi - lo, uniform(walker.stream) * left)]
    states[0], weights[0] = corner, 1.0
    _number(table, r, walker, states, 1)
    value = incumbent(lower, walker.numbered, weights, 1)[1]
    part = left * max(ceiling.corner[table.target_start[r] + corner] - value, 0.0)
    blamed += part
    lost = max(gap - blamed, _LEAST_LOST * gap)
    if uniform(walker.stream) * (blamed + _NOVELTY * lost) >= blamed:
        return
    m = 1
    if pick >= 0 and uniform(walker.stream) * blamed >= part:
        m = load_point(ceiling, arena, pick, states, weights)
    for t in range(m):
        walker.state[lo + t], walker.mass[lo + t] = states[t], weights[t]
    walker.start[depth + 1] = lo + m


@inner
def _bound_at_root(
    table: Table, roots: Roots, root: int, ceiling: Ceiling, slot: int, scratch: Scratch, m: int
) -> float:
    """Interpolate at a root from the point of the current belief, which may differ a little."""
    dense, first = scratch.mass, table.target_start[roots.region[root]]
    for t in range(m):
        dense[scratch.states[t]] = 0.0
    for t in range(roots.start[root], roots.start[root + 1]):
        dense[roots.state[t]] = roots.mass[t]
    ratio = 1.0
    for t in range(m):
        ratio = min(ratio, dense[scratch.states[t]] / scratch.weights[t])
    for t in range(m):
        dense[scratch.states[t]] -= ratio * scratch.weights[t]
    bound = ratio * ceiling.facts[slot, VALUE]
    for t in range(roots.start[root], roots.start[root + 1]):
        bound += dense[roots.state[t]] * ceiling.corner[first + roots.state[t]]
    return bound


@inner
def _step(
    table: Table,
    roots: Roots,
    lower: LowerBound,
    ceiling: Ceiling,
    arena: Floats,
    walker: Walker,
    scratch: Scratch,
    settings: Round,
) -> None:
    status = walker.status
    depth = status[DEPTH]
    r, m = walker.region[depth], load_step(walker, depth, scratch)
    slot, size, action = _back_up_ceiling(table, r, ceiling, arena, walker, scratch, m, settings)
    if depth == 0:
        bound = _bound_at_root(table, roots, status[ROOT], ceiling, slot, scratch, size)
        settings.upper[status[ROOT]] = min(settings.upper[status[ROOT]], bound)
    _number(table, r, walker, scratch.states, size)
    states = walker.numbered
    if not status[DESCENDING]:
        home, region = place(lower, states, scratch.weights, size)
        back_up(lower, states, scratch.weights, size, home, region, ceiling.facts[slot, Q:], False)
        status[DEPTH] -= 1
        return
    block, scores = r * table.actions + action, lower.scores
    expand(table, r, action, scratch, size)
    for z in range(look_ahead(lower, action, states, scratch.weights, size)[1]):
        store(scratch.best, scores.panel[z] * LANES, load(scores.best, z * LANES))
    aim = walker.trial[AIM] / table.discount ** (depth + 1)
    pick = _widest_successor(
        table, block, walker.accounts[action], aim, walker, scratch, walker.trial[STYLE] > 0
    )
    if pick < 0:
        status[DESCENDING] = 0
        return
    account = walker.accounts[action, pick // LANES * ACCOUNT + pick % LANES :]
    chance = lane(_lane_masses(table, block, pick // LANES, scratch), pick % LANES)
    gap = (account[BOUNDS] - scratch.best[pick]) / chance
    descend(table, block, pick, settings.cutoff, walker, scratch)
    if status[DESCENDING]:
        _blame(table, lower, ceiling, arena, walker, scratch, account, chance, gap)


@inner
def _start_trial(roots: Roots, walker: Walker, settings: Round) -> None:
    root, m = locate(settings.urgency, uniform(walker.stream)), 0
    for t in range(roots.start[root], roots.start[root + 1]):
        if roots.mass[t] > LEAST_MASS:
            walker.state[m], walker.mass[m] = roots.state[t], roots.mass[t]
            m += 1
    walker.region[0], walker.start[1] = roots.region[root], m
    walker.status[DEPTH], walker.status[DESCENDING], walker.status[ROOT] = 0, 1, root
    walker.trial[AIM] = max(settings.least_aim, (settings.upper[root] - settings.lower[root]) / 2)
    walker.trial[STYLE] = uniform(walker.stream) < 0.5


@kernel
def run_probing(
    table: Table,
    roots: Roots,
    lower: LowerBound,
    ceiling: Ceiling,
    arena: Floats,
    walker: Walker,
    settings: Round,
    scratch: Scratch,
    stop: Longs,
) -> None:
    """Take steps until the round's budget or the room runs out, if need be in mid-trial."""
    status = walker.status
    status[WORK] = 0
    while status[WORK] + lower.lookup.work[0] < settings.budget and not raised(stop):
        if status[DEPTH] < 0:
            _start_trial(roots, walker, settings)
        r = walker.region[status[DEPTH]]
        full = ceiling.first[r] + ceiling.count[r] == ceiling.first[r + 1]
        if full or walker.free[0] > walker.free[1] or not has_room(lower):
            return
        status[WORK] += _STEP_WORK
        _step(table, roots, lower, ceiling, arena, walker, scratch, settings)
