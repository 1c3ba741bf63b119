"""Value iteration over states: the underlying MDP and blind policies."""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Longs, Matrix
from rpomdp_kernels.compiling.jit import inline, kernel
from rpomdp_kernels.compiling.simd import at, raised


class Ordered(NamedTuple):
    """An MDP whose states are numbered in the order of the sweeps, which then read it in sequence.

    Row ``place * actions + a`` is worth its ``reward`` plus, from ``start``, each ``weight`` times
    the value of a ``target``. The discount and the self-loops are folded into those.
    """

    reward: Floats
    start: Longs
    target: Ints
    weight: Floats


@kernel
def put_in_order(
    dynamics: Dynamics, rewards: Matrix, discount: float, first: int, place: Longs, out: Ordered
) -> None:
    """Give each state its ``place``. ``rewards[a, s]`` holds the actions from ``first``."""
    actions, states = rewards.shape
    starts = dynamics.row_start[first * states :]
    out.start[0] = 0
    for s in range(states):
        for a in range(actions):
            out.start[place[s] * actions + a + 1] = (
                starts[a * states + s + 1] - starts[a * states + s]
            )
    for row in range(actions * states):
        out.start[row + 1] += out.start[row]
    for s in range(states):
        for a in range(actions):
            lo, hi, stay = starts[a * states + s], starts[a * states + s + 1], 0.0
            for k in range(lo, hi):
                stay += at(dynamics.probability, k) if at(dynamics.target, k) == s else 0.0
            row, visits = place[s] * actions + a, 1.0 / (1.0 - discount * stay)
            out.reward[row], shift = rewards[a, s] * visits, out.start[row] - lo
            for k in range(lo, hi):
                target, weight = at(dynamics.target, k), at(dynamics.probability, k)
                out.target[np.uint64(k + shift)] = at(place, target)
                out.weight[np.uint64(k + shift)] = (
                    0.0 if target == s else discount * visits * weight
                )


@inline
def _sweep_once(
    mdp: Ordered, lo: int, hi: int, values: Floats, tolerance: float, rising: bool
) -> int:
    """One Gauss-Seidel sweep of some states. Returns the first that had not settled, or ``hi``."""
    actions, moved = len(mdp.reward) // len(values), hi
    for s in range(lo, hi):
        best = at(values, s) if rising else -np.inf
        for row in range(s * actions, (s + 1) * actions):
            value = at(mdp.reward, row)
            for k in range(at(mdp.start, row), at(mdp.start, row + 1)):
                value += at(mdp.weight, k) * at(values, at(mdp.target, k))
            best = max(best, value)
        if abs(best - at(values, s)) > 1e-13 * abs(best) + tolerance + 1e-200:
            moved = min(moved, s)
        values[np.uint64(s)] = best if abs(best) > 1e-200 else 0.0
    return moved


@kernel
def sweep_states(
    mdp: Ordered,
    values: Floats,
    tolerance: float,
    rising: bool,
    width: int,
    sweeps: int,
    stop: Longs,
) -> tuple[bool, int]:
    """Slide a window of ``width`` states along the order, sweeping each at most so many times.

    The window leaves early the states that have settled. If ``rising``, no value is lowered.
    Returns whether all have settled, and the number of backups.
    """
    states, step = len(values), max(width // sweeps, 1)
    lo, hi, quiet, backups = 0, 0, True, 0
    while lo < states and not raised(stop):
        hi += step
        end = min(hi, states)
        moved = _sweep_once(mdp, lo, end, values, tolerance, rising)
        quiet, backups = quiet and moved == end, backups + end - lo
        lo = max(moved, hi - width)
    return quiet and lo >= states, backups


@kernel
def look_ahead(
    dynamics: Dynamics, rewards: Matrix, discount: float, first: int, values: Floats, q: Matrix
) -> None:
    """Write ``q[a, s]``, one step ahead of the values, for the actions from ``first``."""
    states = len(values)
    for a in range(len(rewards)):
        for s in range(states):
            row, future = (first + a) * states + s, 0.0
            for k in range(at(dynamics.row_start, row), at(dynamics.row_start, row + 1)):
                future += at(dynamics.probability, k) * at(values, at(dynamics.target, k))
            q[a, s] = rewards[a, s] + discount * future
