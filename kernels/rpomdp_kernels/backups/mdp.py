"""Value iteration over states: the underlying MDP, blind policies and the fast informed bound."""

import numpy as np

from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import inline, kernel
from rpomdp_kernels.compiling.simd import at, raised


@inline
def _sweep_once(
    dynamics: Dynamics,
    rewards: Floats,
    discount: float,
    first_action: int,
    order: Longs,
    values: Floats,
    tolerance: float,
) -> int:
    """One Gauss-Seidel sweep, self-loops solved outright. Returns how many states, from the
    first, had settled."""
    states, settled = len(values), len(order)
    for turn in range(len(order)):
        s, best = at(order, turn), -np.inf
        for a in range(len(rewards)):
            row = (first_action + a) * states + s
            future = stay = 0.0
            for k in range(at(dynamics.row_start, row), at(dynamics.row_start, row + 1)):
                target, probability = at(dynamics.target, k), at(dynamics.probability, k)
                stay += probability if target == s else 0.0
                future += 0.0 if target == s else probability * at(values, target)
            value = (at(rewards, a * states + s) + discount * future) / (1.0 - discount * stay)
            best = max(best, value)
        if abs(best - at(values, s)) > 1e-13 * abs(best) + tolerance + 1e-200:
            settled = min(settled, turn)
        values[np.uint64(s)] = best if abs(best) > 1e-200 else 0.0
    return settled


@kernel
def sweep_states(
    dynamics: Dynamics,
    rewards: Floats,
    discount: float,
    first_action: int,
    order: Longs,
    values: Floats,
    tolerance: float,
    width: int,
    sweeps: int,
    stop: Longs,
) -> tuple[bool, int]:
    """Slide a window of ``width`` states along the order, sweeping each at most so many times.

    ``rewards[a, s]`` holds the actions from ``first_action`` that may be taken. The window leaves
    early the states that have settled. Returns whether all have, and the number of backups.
    """
    states, backups = len(order), 0
    step = max(width // sweeps, 1)
    lo, hi, quiet = 0, 0, True
    while lo < states and not raised(stop):
        hi = max(hi, lo) + step
        window = order[lo : min(hi, states)]
        settled = _sweep_once(dynamics, rewards, discount, first_action, window, values, tolerance)
        backups += len(window)
        quiet &= settled == len(window)
        lo = max(lo + settled, hi - width)
    return quiet and lo >= states, backups


@kernel
def look_ahead(
    dynamics: Dynamics, rewards: Floats, discount: float, first: int, values: Floats, q: Floats
) -> None:
    """Write ``q[a, s]``, one step ahead of the values, for the actions from ``first``."""
    states = len(values)
    for a in range(len(rewards)):
        for s in range(states):
            row, future = (first + a) * states + s, 0.0
            for k in range(at(dynamics.row_start, row), at(dynamics.row_start, row + 1)):
                future += at(dynamics.probability, k) * at(values, at(dynamics.target, k))
            q[a, s] = rewards[a, s] + discount * future


@kernel
def sweep_informed(
    dynamics: Dynamics,
    rewards: Floats,
    discount: float,
    visible: Ints,
    order: Longs,
    q: Floats,
    sums: Floats,
    listed: Ints,
    stop: Longs,
) -> float:
    """Lower the upper bounds ``q[s, a]`` by one sweep of the fast informed bound.

    The next action may depend on the observation and the visible value, but not on the state.
    ``sums`` is zeros by (observation, action); ``listed`` has room for the observations and then
    the states. Returns the largest fall.
    """
    states, actions = q.shape
    observations, fall = len(sums), 0.0
    for s in order:
        if raised(stop):
            break
        for a in range(actions):
            lo, hi = dynamics.row_start[a * states + s], dynamics.row_start[a * states + s + 1]
            pending, future = hi - lo, 0.0
            if pending == 1:
                pending, future = 0, -np.inf
                for b in range(actions):
                    future = max(future, at(q, dynamics.target[lo] * actions + b))
            for e in range(pending):
                listed[observations + e] = e
            while pending > 0:
                label = visible[dynamics.target[lo + listed[observations]]]
                seen = rest = 0
                for e in range(pending):
                    k = lo + listed[observations + e]
                    target, sensor = dynamics.target[k], dynamics.sensor[k]
                    if visible[target] != label:
                        listed[observations + rest] = k - lo
                        rest += 1
                        continue
                    for x in range(
                        dynamics.sensor_start[sensor], dynamics.sensor_start[sensor + 1]
                    ):
                        o = np.uint32(at(dynamics.observation, x))
                        if sums[o, actions] == 0.0:
                            sums[o, actions], listed[seen] = 1.0, o
                            seen += 1
                        weight = at(dynamics.probability, k) * at(dynamics.likelihood, x)
                        for b in range(actions):
                            sums[o, b] += weight * at(q, target * actions + b)
                for t in range(seen):
                    o, best = np.uint32(listed[t]), -np.inf
                    for b in range(actions):
                        best = max(best, sums[o, b])
                        sums[o, b] = 0.0
                    sums[o, actions] = 0.0
                    future += best
                pending = rest
            value = rewards[a, s] + discount * future
            if value < q[s, a]:
                fall = max(fall, q[s, a] - value - 1e-13 * abs(value))
                q[s, a] = value
    return fall
