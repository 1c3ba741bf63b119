"""A guided trial follows a simulated true state, and then backs up the lower bound along its path.

It mostly takes the agent's own action, so that the beliefs met are those that the agent will meet.
Otherwise it takes its guide's: the best action at the true state, if that were known. Some trials
draw each observation by the gap after it, and then the true state from the new belief.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Roots
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import at, raised
from rpomdp_kernels.controller.arrivals import (
    draw_outcome,
    is_final,
    predict,
)
from rpomdp_kernels.controller.backup import (
    LowerBound,
    back_up,
    has_room,
    incumbent,
    place,
)
from rpomdp_kernels.randomness import uniform
from rpomdp_kernels.search.outcomes import draw_by_gap

_WHOLLY_GUIDED = 0.1  # of the trials, which finds routes that the agent does not know
_MOST_GUIDED = 0.3  # of the steps of the others
_HOPEFUL = 0.2  # the guide's chance of taking the best action under the upper bound at the belief
_AT_RANDOM = 0.05  # and any action, since a guide that knows the state never gathers information
_ONE_ACTION = 0.3  # of the backups: they carry values back for a fraction of the cost
_MASS_COST = 4  # of a backup, for a state of the belief against one of the region
_WIDE = 6  # a belief is wide if it costs so many times as much as the later ones of its trial
_WIDE_WAIT = 3  # wide beliefs get one part in this of the work
_LEAST_TRUTH = 1e-100  # a smaller mass is dropped even on the true state, before it underflows


class Trials(NamedTuple):
    """A worker's trials, in order."""

    root: Longs
    truth: Ints  # the true start state
    aim: Floats  # a trial ends where the discounted gap is no more than this
    fading: float  # the discount for that
    depth: int  # or after so many steps
    budget: int  # no trial starts after so much work
    by_gap: float  # the share of the trials that use `draw_by_gap`
    exploring: float  # scales the chances of leaving the agent's action at a step
    stream: Longs


class Path(NamedTuple):
    """The beliefs of a trial, and work space."""

    start: Longs  # by step
    state: Ints
    mass: Floats
    bounds: Floats  # by action


@inline
def _bound_actions(upper: Floats, states: Ints, weights: Floats, m: int, bounds: Floats) -> int:
    """Write each action's upper bound at a belief, and return the best action."""
    best = 0
    for a in range(len(bounds)):
        value = 0.0
        for j in range(m):
            value += at(weights, j) * at(upper, at(states, j) * len(bounds) + a)
        bounds[a] = value
        best = a if value > bounds[best] else best
    return best


@inner
def _advance(
    lower: LowerBound, path: Path, step: int, panel: int, lane: int, truth: int, stream: Longs
) -> int:
    """Extend the path by the prediction in hand and an observation.

    Returns the new true state, or -1 if the path can go no further. If ``truth`` is -1, it is drawn
    from the new belief.
    """
    model, ahead, end, drawing = lower.model, lower.ahead, path.start[step + 1], truth < 0
    groups = ahead.groups[0]
    m, chance, kept = ahead.start[groups], 0.0, 0.0
    if end + m > len(path.state):
        return -1
    for g in range(groups):
        likelihood = 0.0
        for row in range(model.row_start[ahead.sensor[g]], model.row_start[ahead.sensor[g] + 1]):
            if at(model.row_panel, row) == panel:
                likelihood = at(model.patterns, at(model.row_pattern, row) * LANES + lane)
                break
        for j in range(ahead.start[g], ahead.start[g + 1]):
            ahead.mass[np.uint64(j)] *= likelihood
            chance += at(ahead.mass, j)
            if drawing and uniform(stream) * chance < at(ahead.mass, j):
                truth = at(ahead.state, j)
    cutoff = lower.tolerances.cutoff
    for j in range(m):
        mass, state = at(ahead.mass, j), at(ahead.state, j)
        if mass > chance * (_LEAST_TRUTH if state == truth else cutoff):
            path.state[np.uint64(end)], path.mass[np.uint64(end)] = state, mass
            end, kept = end + 1, kept + mass
    if kept < _LEAST_TRUTH:
        return -1
    for j in range(path.start[step + 1], end):
        path.mass[np.uint64(j)] /= kept
    path.start[step + 2] = end
    lower.lookup.work[0] += 600 + 30 * m
    return truth


@inline
def _is_blind(lower: LowerBound, node: int, state: int) -> bool:
    """Whether a node is of those that a large report starts with, and so has no route to offer."""
    cover, report = lower.cover, lower.cover.report[state]
    large = cover.start[report + 1] - cover.start[report] > lower.tolerances.few_states
    return large and lower.new.home[node] >= len(cover.report)


@inner
def _descend(
    lower: LowerBound,
    upper: Floats,
    guide: Floats,
    trials: Trials,
    trial: int,
    path: Path,
    stop: Longs,
) -> int:
    """Simulate from the path's first belief, and return the number of the last."""
    stream, bounds, truth = trials.stream, path.bounds, trials.truth[trial]
    guided = (
        1.0
        if uniform(stream) < _WHOLLY_GUIDED
        else trials.exploring * _MOST_GUIDED * uniform(stream)
    )
    step, weight, by_gap = 0, 1.0, uniform(stream) < trials.by_gap
    while step < trials.depth and not raised(stop):
        lo, m = path.start[step], path.start[step + 1] - path.start[step]
        states, weights = path.state[lo:], path.mass[lo:]
        hopeful = _bound_actions(upper, states, weights, m, bounds)
        node, value = incumbent(lower, states, weights, m)
        lower.new.used[node] = lower.new.clock[0]
        report = lower.cover.report[truth]
        if is_final(lower.model, report) or (bounds[hopeful] - value) * weight <= trials.aim[trial]:
            break
        action = lower.nodes.action[node]
        if uniform(stream) < guided or _is_blind(lower, node, truth):
            row = truth * len(bounds)
            for a in range(len(bounds)):
                action = a if guide[row + a] > guide[row + action] else action
            if uniform(stream) < _HOPEFUL:
                action = hopeful
            if uniform(stream) < trials.exploring * _AT_RANDOM:
                action = int(uniform(stream) * len(bounds))
        if by_gap:
            truth = -1
            panel, lane = draw_by_gap(lower, upper, action, states[:m], weights, stream)
        else:
            predict(lower.model, report, action, states, weights, m, lower.ahead)
            truth, panel, lane = draw_outcome(lower.model, report, truth, action, stream)
        truth = _advance(lower, path, step, panel, lane, truth, stream)
        if truth < 0:
            break
        step, weight = step + 1, weight * trials.fading
    return step


@kernel
def run_guided(
    lower: LowerBound,
    upper: Floats,
    guide: Floats,
    roots: Roots,
    trials: Trials,
    path: Path,
    stop: Longs,
) -> int:
    """Run trials until they, the budget or the room run out. Returns how many were run.

    ``upper`` bounds the value of each state and action, and ``guide`` ranks them. The wide beliefs
    at the start of a trial can cost far more to back up than all the rest, so their share of the
    work is limited.
    """
    work, wide_due = lower.lookup.work, 0
    for trial in range(len(trials.root)):
        if work[0] > trials.budget:
            return trial
        root = trials.root[trial]
        lo, m = roots.start[root], roots.start[root + 1] - roots.start[root]
        for j in range(m):
            path.state[j] = lower.model.report_start[roots.region[root]] + roots.state[lo + j]
            path.mass[j] = roots.mass[lo + j]
        path.start[1] = m
        last, wide, widths = _descend(lower, upper, guide, trials, trial, path, stop), False, 0
        for step in range(last, -1, -1):
            if raised(stop) or not has_room(lower):
                return trial
            lo, size, before = path.start[step], path.start[step + 1] - path.start[step], work[0]
            states, weights = path.state[lo:], path.mass[lo:]
            home, region = place(lower, states, weights, size)
            width = _MASS_COST * size + lower.cover.start[region + 1] - lower.cover.start[region]
            if not wide and width * (last - step) > _WIDE * widths:
                if before < wide_due:
                    break
                wide, wide_due = True, before
            _bound_actions(upper, states, weights, size, path.bounds)
            one_action = uniform(trials.stream) < _ONE_ACTION
            back_up(lower, states, weights, size, home, region, path.bounds, one_action)
            wide_due, widths = wide_due + wide * _WIDE_WAIT * (work[0] - before), widths + width
    return len(trials.root)
