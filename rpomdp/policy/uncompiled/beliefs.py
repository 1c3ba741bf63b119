"""Belief updates (Equation 1) and the oracle's rule (Section 6.4)."""

from typing import NamedTuple

import numpy as np

from rpomdp.common.rows import entries_of
from rpomdp_kernels.acting.belief import LEAST_WEIGHT, Belief, Oracle
from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Longs, Regions
from rpomdp_kernels.regions.oracle import TIE


class Outcomes(NamedTuple):
    """Of one action at a belief, in the order of its states and their transitions."""

    source: Longs  # the place in the belief
    state: Ints
    observation: Ints
    chance: Floats  # of the transition
    likelihood: Floats


def outcomes(dynamics: Dynamics, rows: np.ndarray, observation: int | None = None) -> Outcomes:
    moves, lengths = entries_of(dynamics.row_start, rows)
    sights, counts = entries_of(dynamics.sensor_start, dynamics.sensor[moves])
    move = np.arange(len(moves)).repeat(counts)
    if observation is not None:
        wanted = dynamics.observation[sights] == observation
        sights, move = sights[wanted], move[wanted]
    return Outcomes(
        np.arange(len(rows)).repeat(lengths)[move],
        dynamics.target[moves[move]],
        dynamics.observation[sights],
        dynamics.probability[moves[move]],
        dynamics.likelihood[sights],
    )


def reported(regions: Regions, found: Outcomes) -> Longs:
    """For each outcome, the place in ``regions.holder`` of the region that the oracle reports."""
    places, counts = entries_of(regions.holder_start, found.state)
    if len(places) == len(counts):
        return places
    outcome, firsts = np.arange(len(counts)).repeat(counts), counts.cumsum() - counts
    sight = np.unique((found.source << 32) + found.observation, return_inverse=True)[1]
    rival = np.unique((sight[outcome] << 32) + regions.holder[places], return_inverse=True)[1]
    support = np.bincount(rival, (found.chance * found.likelihood)[outcome])[rival]
    enough = support >= np.maximum.reduceat(support, firsts)[outcome] * (1.0 - TIE)
    return np.minimum.reduceat(np.where(enough, places, len(regions.holder)), firsts)


def observe(
    dynamics: Dynamics,
    belief: Belief,
    action: int,
    observation: int,
    visible: Ints,
    label: int,
    cutoff: float,
) -> bool:
    found = _outcomes_at(dynamics, belief, action, observation)
    masses = belief.weights[found.source] * found.chance * found.likelihood
    return _settle(
        belief, found.state, masses * (label < 0 or visible[found.state] == label), cutoff
    )


def observe_report(
    dynamics: Dynamics, belief: Belief, action: int, observation: int, oracle: Oracle, region: int
) -> bool:
    found = _outcomes_at(dynamics, belief, action, observation)
    told = oracle.regions.holder[reported(oracle.regions, found)] == region
    masses = belief.weights[found.source] * (found.chance * found.likelihood)
    return _settle(belief, found.state, masses * told, 0.0)


def _outcomes_at(dynamics: Dynamics, belief: Belief, action: int, observation: int) -> Outcomes:
    rows = action * len(belief.dense) + belief.states[: belief.size[0]].astype(np.int64)
    return outcomes(dynamics, rows, observation)


def _settle(belief: Belief, states: Ints, masses: Floats, cutoff: float) -> bool:
    possible = masses > 0
    if not possible.any():
        return False
    listed, first, place = np.unique(states[possible], return_index=True, return_inverse=True)
    order = np.argsort(first)
    sums = np.bincount(place, masses[possible])[order]
    weights = sums / sums.cumsum()[-1]
    kept = weights >= cutoff
    size = belief.size[0] = np.count_nonzero(kept)
    belief.states[:size] = listed[order][kept]
    belief.weights[:size] = np.maximum(weights[kept], LEAST_WEIGHT)
    return True
