"""One sweep of the fast informed bound."""

import numpy as np

from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Longs
from rpomdp_kernels.compiling.jit import kernel
from rpomdp_kernels.compiling.simd import at, raised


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
