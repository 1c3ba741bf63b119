"""Tracking a belief over all states (Equation 1), with or without the oracle's reports."""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Longs, Regions
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import at
from rpomdp_kernels.regions.oracle import oracle_rule

LEAST_WEIGHT = 1e-200  # so that a state that is possible stays possible


class Belief(NamedTuple):
    """A sparse belief and the work space for its update."""

    size: Longs
    states: Ints
    weights: Floats
    dense: Floats  # zeros
    listed: Ints


class Oracle(NamedTuple):
    """The regions, and work space for `report` on one observation."""

    regions: Regions
    joint: Floats
    place: Ints
    support: Floats
    chosen: Ints


@inline
def likelihood_of(dynamics: Dynamics, k: int, observation: int) -> float:
    """P(o | transition k)."""
    sensor = at(dynamics.sensor, k)
    lo, end = at(dynamics.sensor_start, sensor), at(dynamics.sensor_start, sensor + 1)
    if lo + observation < end and at(dynamics.observation, lo + observation) == observation:
        return at(dynamics.likelihood, lo + observation)
    hi = end
    while lo < hi:
        middle = (lo + hi) >> 1
        lo, hi = (
            (middle + 1, hi) if at(dynamics.observation, middle) < observation else (lo, middle)
        )
    found = lo < end and at(dynamics.observation, lo) == observation
    return at(dynamics.likelihood, lo) if found else 0.0


@inner
def consult(dynamics: Dynamics, oracle: Oracle, row: int, observation: int) -> None:
    """Leave in ``oracle.chosen`` the region reported for each transition of a row."""
    lo, hi = dynamics.row_start[row], dynamics.row_start[row + 1]
    for k in range(lo, hi):
        oracle.joint[k - lo] = dynamics.probability[k] * likelihood_of(dynamics, k, observation)
    oracle_rule(
        dynamics, oracle.regions, row, oracle.joint, 1, oracle.place, oracle.support, oracle.chosen
    )
    for e in range(hi - lo):
        oracle.chosen[e] = oracle.regions.holder[oracle.chosen[e]]


@inline
def _gain(belief: Belief, count: int, state: int, mass: float) -> int:
    before = at(belief.dense, state)
    belief.dense[np.uint32(state)] = before + mass
    belief.listed[np.uint64(count)] = state
    return count + (before == 0.0 and mass > 0.0)


@inline
def _settle(belief: Belief, count: int, cutoff: float) -> bool:
    """Normalise the gathered masses into the belief. With none, leave it and return False."""
    sums, size = 0.0, 0
    for t in range(count):
        sums += at(belief.dense, at(belief.listed, t))
    for t in range(count):
        state = at(belief.listed, t)
        weight = at(belief.dense, state) / sums
        belief.dense[np.uint32(state)] = 0.0
        if weight >= cutoff:
            belief.states[np.uint64(size)] = state
            belief.weights[np.uint64(size)] = max(weight, LEAST_WEIGHT)
            size += 1
    if count > 0:
        belief.size[0] = size
    return count > 0


@kernel
def observe(
    dynamics: Dynamics,
    belief: Belief,
    action: int,
    observation: int,
    visible: Ints,
    label: int,
    cutoff: float,
) -> bool:
    """Update the belief, and return True, unless the observation is impossible.

    If ``label`` is not -1, the next state's ``visible`` value is known to be that.
    """
    base, count = action * len(belief.dense), 0
    for t in range(belief.size[0]):
        row, weight = base + at(belief.states, t), at(belief.weights, t)
        for k in range(at(dynamics.row_start, row), at(dynamics.row_start, row + 1)):
            state = at(dynamics.target, k)
            if label < 0 or at(visible, state) == label:
                mass = (
                    weight * at(dynamics.probability, k) * likelihood_of(dynamics, k, observation)
                )
                count = _gain(belief, count, state, mass)
    return _settle(belief, count, cutoff)


@kernel
def observe_report(
    dynamics: Dynamics, belief: Belief, action: int, observation: int, oracle: Oracle, region: int
) -> bool:
    """Like `observe`, for an observation together with the oracle's report."""
    base, count = action * len(belief.dense), 0
    for t in range(belief.size[0]):
        row = base + belief.states[t]
        consult(dynamics, oracle, row, observation)
        lo = dynamics.row_start[row]
        for e in range(dynamics.row_start[row + 1] - lo):
            if oracle.chosen[e] == region:
                mass = belief.weights[t] * oracle.joint[e]
                count = _gain(belief, count, dynamics.target[lo + e], mass)
    return _settle(belief, count, 0.0)
