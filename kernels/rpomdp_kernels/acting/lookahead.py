"""The greedy policy of Equations 13 and 15, on a table whose one source is the whole model."""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.acting.belief import Belief
from rpomdp_kernels.arrays import Floats, Ints, Matrix, Scratch, Table, Vectors
from rpomdp_kernels.backups.backup import q_value
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import at

TIE = 1e-12  # relative: rounding alone must not decide between two actions


class Memo(NamedTuple):
    """What lets a stationary policy skip work without changing its choice.

    One unit of mass on state s adds between ``low[s, a]`` and ``high[s, a]`` to Q(b, a), whatever
    the rest of the belief is.
    """

    low: Matrix
    high: Matrix
    spread: Floats  # by state: the most that a unit of mass there moves one action against another
    last: Floats  # by state: the belief last decided
    last_states: Ints
    decision: Floats  # that belief's size, its action, and the action's lead
    lower: Floats  # by action
    upper: Floats


@kernel
def greedy_action(table: Table, vectors: Vectors, scratch: Scratch, m: int, out: Floats) -> int:
    """Equations 13 and 15: argmax over a of r(b, a) + discount * sum over z of P(z | b, a) U(b').

    They are one formula: 13 is for a belief within a region, and 15 for any. Writes each Q(b, a)
    for the current belief, and returns the first action that ties with the best.
    """
    best = -np.inf
    for a in range(table.actions):
        out[a] = q_value(table, 0, a, vectors, scratch, m)
        best = max(best, out[a])
    action = 0
    while out[action] < best - TIE * abs(best):
        action += 1
    return action


@kernel
def corner_q_values(table: Table, vectors: Vectors, scratch: Scratch, out: Matrix) -> None:
    """Write ``out[s, a]``: Q at the belief that is sure of s."""
    for s in range(len(out)):
        scratch.states[0], scratch.weights[0] = s, 1.0
        greedy_action(table, vectors, scratch, 1, out[s])


@inline
def select(belief: Belief, floor: float, scratch: Scratch) -> int:
    """Make the masses of at least ``floor`` the current belief, and return how many they are."""
    m = 0
    for t in range(belief.size[0]):
        if at(belief.weights, t) >= floor:
            scratch.states[np.uint64(m)] = at(belief.states, t)
            scratch.weights[np.uint64(m)] = at(belief.weights, t)
            m += 1
    return m


@inline
def _drift(belief: Belief, memo: Memo) -> float:
    """A bound on how far any action's lead has moved since the last decision."""
    drift = 0.0
    for t in range(int(memo.decision[0])):
        s = at(memo.last_states, t)
        drift += at(memo.last, s) * at(memo.spread, s)
    for t in range(belief.size[0]):
        s = at(belief.states, t)
        drift += (abs(at(belief.weights, t) - at(memo.last, s)) - at(memo.last, s)) * at(
            memo.spread, s
        )
    return drift


@inline
def _remember(belief: Belief, memo: Memo, action: int, lead: float) -> None:
    for t in range(int(memo.decision[0])):
        memo.last[np.uint32(at(memo.last_states, t))] = 0.0
    for t in range(belief.size[0]):
        memo.last_states[t] = at(belief.states, t)
        memo.last[np.uint32(at(belief.states, t))] = at(belief.weights, t)
    memo.decision[0], memo.decision[1], memo.decision[2] = belief.size[0], action, lead


@inline
def _tail(belief: Belief, floor: float, bounds: Floats, actions: int, a: int) -> float:
    sums = 0.0
    for t in range(belief.size[0]):
        weight = at(belief.weights, t)
        sums += weight * at(bounds, at(belief.states, t) * actions + a) if weight < floor else 0.0
    return sums


@inner
def decide(table: Table, vectors: Vectors, belief: Belief, memo: Memo, scratch: Scratch) -> int:
    """The action of `greedy_action`, looking at small masses only where they could change it."""
    if _drift(belief, memo) < memo.decision[2]:
        return int(memo.decision[1])
    actions, lower, upper = table.actions, memo.lower, memo.upper
    for a in range(actions):
        lower[a], upper[a] = -np.inf, _tail(belief, np.inf, memo.high, actions, a)
    for floor in (4e-3, 2e-4, 1e-6):
        m, done = select(belief, floor, scratch), 0
        for _ in range(actions + 1):
            best, pick, rival = 0, -1, -np.inf
            for a in range(actions):
                best = a if lower[a] > lower[best] else best
            for a in range(actions):
                rival = max(rival, upper[a]) if a != best else rival
                if (
                    not done >> a & 1
                    and upper[a] >= lower[best]
                    and (pick < 0 or upper[a] > upper[pick])
                ):
                    pick = a
            lead = lower[best] - rival - 4 * TIE * abs(lower[best])
            if lead > 0.0:
                _remember(belief, memo, best, lead)
                return best
            if pick < 0 or actions > 62:
                break
            done |= 1 << pick
            head = q_value(table, 0, pick, vectors, scratch, m)
            lower[pick] = max(lower[pick], head + _tail(belief, floor, memo.low, actions, pick))
            upper[pick] = min(upper[pick], head + _tail(belief, floor, memo.high, actions, pick))
        if m == belief.size[0]:
            break
    return greedy_action(table, vectors, scratch, select(belief, 0.0, scratch), lower)
