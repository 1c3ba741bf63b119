"""Trials that tighten both bounds from the roots: down a path of beliefs, then backups up it.

A *probing* trial takes the action with the best upper bound and an observation that leaves a wide
gap, and backs up both bounds. A *guided* trial follows a simulated true state, and backs up the
lower bound alone. One call is one worker's share of a round: it reads the shared arena, writes only
its own part of it, and may stop in the middle of a trial and go on in the next round.
"""

from typing import NamedTuple

from rpomdp_kernels.arrays import LANES, ROUNDING, Floats, Ints, Longs, Scratch, Table, Vectors
from rpomdp_kernels.backup import best_vector, expand, first_line, live_cells, q_value
from rpomdp_kernels.chance import draw, uniform
from rpomdp_kernels.floor import Floor, add_vector, choose, lane_masses, scoring_work
from rpomdp_kernels.jit import inline, inner, kernel
from rpomdp_kernels.sawtooth import ACCOUNT, BOUNDS, PASSES, USED, VALUE, Ceiling, Q, bound_successors, load_point, tighten, visit
from rpomdp_kernels.simd import at, lane, load, raised, total

DEPTH, DESCENDING, KIND, ROOT, TRUTH, BACKUPS, WORK = range(7)  # WORK is by kind, two long
PROBING, GUIDED = range(2)
STEP_WORK = 600


class Roots(NamedTuple):
    """The beliefs whose weighted mean value is wanted, each sparse within one region."""

    region: Ints
    start: Longs
    state: Ints
    mass: Floats


class Walker(NamedTuple):
    """One worker's trial in progress, and its work space."""

    stream: Longs
    status: Longs  # by DEPTH ... WORK
    aim: Floats  # the gap wanted at the root, and the share of guided steps that follow the truth
    free: Longs  # the next free place in the arena, and the last at which a step may start
    region: Ints  # by depth
    start: Longs  # by depth: where the belief is in `state` and `mass`
    state: Ints
    mass: Floats
    bounds: Floats  # by action and lane: the successors' upper bounds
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
    tuning: Floats


@inline
def _load(walker: Walker, depth: int, scratch: Scratch) -> int:
    lo = walker.start[depth]
    m = walker.start[depth + 1] - lo
    for t in range(m):
        scratch.states[t], scratch.weights[t] = at(walker.state, lo + t), at(walker.mass, lo + t)
    return m


@inner
def _descend(
    table: Table, block: int, pick: int, cutoff: float, walker: Walker, scratch: Scratch
) -> None:
    """Extend the path by the expanded successor in lane ``pick``, or turn back if it is full."""
    depth, panel, x = walker.status[DEPTH], pick // LANES, pick % LANES
    lo, end = live_cells(table, block, panel), walker.start[depth + 1]
    hi = lo + 2 * scratch.size[panel]
    top = sums = 0.0
    for c in range(lo, hi, 2):
        top = max(top, at(scratch.mass, at(scratch.live, c) + x))
    if depth + 1 == len(walker.region) or end + scratch.size[panel] > len(walker.state) or top == 0:
        walker.status[DESCENDING] = 0
        return
    for c in range(lo, hi, 2):
        mass, state = at(scratch.mass, at(scratch.live, c) + x), at(scratch.live, c + 1)
        if mass > top * cutoff or (state == walker.status[TRUTH] and mass > top * 1e-100):
            walker.state[end], walker.mass[end] = state, mass
            sums, end = sums + mass, end + 1
    for t in range(walker.start[depth + 1], end):
        walker.mass[t] /= sums
    walker.region[depth + 1] = table.panel_target[table.panel_start[block] + panel]
    walker.start[depth + 2], walker.status[DEPTH] = end, depth + 1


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
            table, r * table.actions + action, ceiling, arena, scratch, settings.clock, int(settings.tuning[8]), walker.bounds[action]
        )
        facts[Q + action] = min(facts[Q + action], reward + table.discount * total(sums))
        walker.status[WORK + PROBING] += work + 8 * scratch.used[0]
    tighten(ceiling, slot, facts[Q + action])
    return slot, m, action


@inner
def _back_up_floor(
    table: Table,
    r: int,
    floor: Floor,
    bounds: Floats,
    walker: Walker,
    scratch: Scratch,
    m: int,
    settings: Round,
) -> None:
    """Back up the lower bound, passing over actions whose upper ``bounds`` cannot beat it."""
    vectors = floor.vectors
    home, old = best_vector(vectors, r, scratch.states, scratch.weights, m)
    floor.used[home] = settings.clock
    work = vectors.count[r] * (m + 2)
    action, best = -1, old + max(settings.least_gain, ROUNDING * abs(old))
    for turn in range(table.actions):
        a = (vectors.action[home] + turn) % table.actions
        if bounds[a] > best:
            value = q_value(table, r, a, vectors, scratch, m)
            work += scoring_work(table, r * table.actions + a, vectors, scratch)
            if value > best:
                action, best = a, value
                choose(table, r * table.actions + a, floor, scratch, home, settings.clock)
    if action >= 0:
        work += add_vector(table, r, action, floor, walker.free, scratch, settings.clock)
    walker.status[WORK + walker.status[KIND]] += work
    walker.status[BACKUPS] += 1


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
    """Draw a lane in proportion to how far its gap exceeds the aim; -1 if none does."""
    pick, sums, top = -1, 0.0, 0.0
    for t in range(scratch.used[1]):
        panel = scratch.panels[t]
        masses = lane_masses(table, block, panel, scratch)
        for x in range(LANES):
            spot = panel * LANES + x
            excess = bounds[panel * ACCOUNT + BOUNDS + x] - scratch.best[spot] - lane(masses, x) * aim
            if excess > 0.0 and lane(masses, x) > 0.0:
                sums += excess
                if sharp:
                    if excess > top:
                        pick, top = spot, excess
                elif uniform(walker.stream) * sums <= excess:
                    pick = spot
    return pick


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
def _guided_step(
    table: Table, floor: Floor, ceiling: Ceiling, walker: Walker, scratch: Scratch, settings: Round
) -> None:
    status = walker.status
    depth = status[DEPTH]
    r, m = walker.region[depth], _load(walker, depth, scratch)
    place, bounds = table.target_start[r], walker.aim[2:]
    hopeful = _informed(ceiling, place, scratch, m, bounds)
    if not status[DESCENDING]:
        _back_up_floor(table, r, floor, bounds, walker, scratch, m, settings)
        status[DEPTH] -= 1
        return
    slot, lower = best_vector(floor.vectors, r, scratch.states, scratch.weights, m)
    status[WORK + GUIDED] += floor.vectors.count[r] * (m + 2)
    if (bounds[hopeful] - lower) * table.discount**depth <= walker.aim[0]:
        status[DESCENDING] = 0
        return
    action = floor.vectors.action[slot]
    if uniform(walker.stream) < walker.aim[1]:
        row = (place + status[TRUTH]) * table.actions
        for a in range(table.actions):
            action = a if ceiling.informed[row + a] > ceiling.informed[row + action] else action
        if uniform(walker.stream) < settings.tuning[2]:
            action = hopeful
        if uniform(walker.stream) < settings.tuning[3]:
            action = int(uniform(walker.stream) * table.actions)
    expand(table, r, action, scratch, m)
    pick = _simulate_step(table, r, action, walker)
    _descend(table, r * table.actions + action, pick, settings.cutoff, walker, scratch)


@inner
def _probing_step(
    table: Table, floor: Floor, ceiling: Ceiling, walker: Walker, scratch: Scratch, settings: Round
) -> None:
    status, vectors = walker.status, floor.vectors
    depth = status[DEPTH]
    r, m = walker.region[depth], _load(walker, depth, scratch)
    slot, size, action = _back_up_ceiling(
        table, r, ceiling, vectors.values, walker, scratch, m, settings
    )
    if depth == 0:
        _note_root(walker, ceiling.facts[slot, VALUE], scratch, size, settings.upper)
    if not status[DESCENDING]:
        _back_up_floor(table, r, floor, ceiling.facts[slot, Q:], walker, scratch, size, settings)
        status[DEPTH] -= 1
        return
    block = r * table.actions + action
    q_value(table, r, action, vectors, scratch, size)
    status[WORK + PROBING] += scoring_work(table, block, vectors, scratch)
    aim = walker.aim[0] / table.discount ** (depth + 1)
    pick = _widest_successor(
        table, block, walker.bounds[action], aim, walker, scratch, walker.aim[1] > 0
    )
    if pick < 0:
        status[DESCENDING] = 0
        return
    account = walker.bounds[action, pick // LANES * ACCOUNT + pick % LANES :]
    chance = lane(lane_masses(table, block, pick // LANES, scratch), pick % LANES)
    gap = (account[BOUNDS] - scratch.best[pick]) / chance
    _descend(table, block, pick, settings.cutoff, walker, scratch)
    if status[DESCENDING] and settings.tuning[9] > 0:
        _blame(table, floor, ceiling, walker, scratch, account, chance, gap, settings)


@inner
def _blame(
    table: Table,
    floor: Floor,
    ceiling: Ceiling,
    walker: Walker,
    scratch: Scratch,
    account: Floats,
    chance: float,
    gap: float,
    settings: Round,
) -> None:
    """Perhaps put, at the end of the path, one of the points or corners that bound the belief there.

    The belief's gap is the weighted gaps of those, plus what interpolation loses. Going on in
    proportion to each part refreshes old points, and makes new ones only where they are lacking.
    """
    vectors, depth = floor.vectors, walker.status[DEPTH]
    r, lo, hi = walker.region[depth], walker.start[depth], walker.start[depth + 1]
    rest, states, weights = scratch.mass, scratch.states, scratch.weights
    for t in range(lo, hi):
        rest[walker.state[t]] = walker.mass[t]
    pick, blamed = -1, 0.0
    for turn in range(PASSES):
        slot, ratio = int(account[2 * turn * LANES]), account[(2 * turn + 1) * LANES] / chance
        if slot >= 0 and ratio > 1e-3:
            m = load_point(ceiling, vectors.values, slot, states, weights)
            lower = best_vector(vectors, r, states, weights, m)[1]
            walker.status[WORK + PROBING] += vectors.count[r] * (m + 2)
            part = ratio * max(ceiling.facts[slot, VALUE] - lower, 0.0)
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
    lower = best_vector(vectors, r, states, weights, 1)[1]
    part = left * max(ceiling.corner[table.target_start[r] + corner] - lower, 0.0)
    blamed += part
    lost = max(gap - blamed, settings.tuning[10] * gap)
    if uniform(walker.stream) * (blamed + settings.tuning[9] * lost) >= blamed:
        return
    m = 1
    if pick >= 0 and uniform(walker.stream) * blamed >= part:
        m = load_point(ceiling, vectors.values, pick, states, weights)
    for t in range(m):
        walker.state[lo + t], walker.mass[lo + t] = states[t], weights[t]
    walker.start[depth + 1] = lo + m


@inner
def _note_root(walker: Walker, value: float, scratch: Scratch, m: int, upper: Floats) -> None:
    """Take a point's bound for the root, if the point that was found really is the root."""
    if m != walker.start[1]:
        return
    dense, same = scratch.mass, True
    for t in range(m):
        dense[walker.state[t]] = 0.0
    for t in range(m):
        dense[scratch.states[t]] = scratch.weights[t]
    for t in range(m):
        same &= abs(dense[walker.state[t]] - walker.mass[t]) <= ROUNDING * walker.mass[t]
    if same:
        upper[walker.status[ROOT]] = min(upper[walker.status[ROOT]], value)


@inner
def _start_trial(roots: Roots, walker: Walker, settings: Round) -> None:
    status, urgency = walker.status, settings.urgency
    point, root, hi = uniform(walker.stream) * urgency[-1], 0, len(urgency) - 1
    while root < hi:
        middle = (root + hi) // 2
        root, hi = (root, middle) if urgency[middle] > point else (middle + 1, hi)
    lo, m = roots.start[root], roots.start[root + 1] - roots.start[root]
    for t in range(m):
        walker.state[t], walker.mass[t] = roots.state[lo + t], roots.mass[lo + t]
    walker.region[0], walker.start[1] = roots.region[root], m
    spent = status[WORK + PROBING] + status[WORK + GUIDED]
    guided = status[WORK + GUIDED] < settings.guided_share * spent
    status[DEPTH], status[DESCENDING], status[ROOT], status[KIND] = 0, 1, root, guided
    gap = settings.upper[root] - settings.lower[root]
    if guided:
        status[TRUTH] = walker.state[draw(walker.mass, 0, m, uniform(walker.stream))]
        walker.aim[0] = max(settings.least_aim, gap * settings.tuning[1]) * settings.tuning[7]
        walker.aim[1] = (
            1.0
            if uniform(walker.stream) < settings.tuning[4]
            else settings.tuning[5] * uniform(walker.stream)
        )
    else:
        status[TRUTH] = -1
        walker.aim[0] = max(settings.least_aim, gap * settings.tuning[0])
        walker.aim[1] = uniform(walker.stream) < settings.tuning[6]


@kernel
def search(
    table: Table,
    roots: Roots,
    floor: Floor,
    ceiling: Ceiling,
    walker: Walker,
    settings: Round,
    scratch: Scratch,
    stop: Longs,
) -> None:
    """Take steps until the round's budget, a region's free slots or the arena's part is used up."""
    status, vectors = walker.status, floor.vectors
    end = status[WORK + PROBING] + status[WORK + GUIDED] + settings.budget
    while status[WORK + PROBING] + status[WORK + GUIDED] < end and not raised(stop):
        if status[DEPTH] < 0:
            _start_trial(roots, walker, settings)
        r = walker.region[status[DEPTH]]
        if (
            walker.free[0] > walker.free[1]
            or vectors.first[r] + vectors.count[r] == vectors.first[r + 1]
            or ceiling.first[r] + ceiling.count[r] == ceiling.first[r + 1]
        ):
            return
        status[WORK + status[KIND]] += STEP_WORK
        if status[KIND] == GUIDED:
            _guided_step(table, floor, ceiling, walker, scratch, settings)
        else:
            _probing_step(table, floor, ceiling, walker, scratch, settings)


@kernel
def value_roots(roots: Roots, vectors: Vectors, slots: Longs, values: Floats) -> None:
    """The best vector at each root, and its value."""
    for k in range(len(slots)):
        lo, m = roots.start[k], roots.start[k + 1] - roots.start[k]
        slots[k], values[k] = best_vector(
            vectors, roots.region[k], roots.state[lo:], roots.mass[lo:], m
        )
