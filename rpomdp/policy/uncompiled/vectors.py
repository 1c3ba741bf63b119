"""A solution's action at a belief: by one step of lookahead, or by the best vector."""

import itertools

import numpy as np

from rpomdp.common.rows import entries_of, spans
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.uncompiled.beliefs import outcomes, reported
from rpomdp.regions.vectors import matrix
from rpomdp_kernels.arrays import Floats, Regions, Vectors


def q_values(
    model: POMDP, regions: Regions, vectors: Vectors, states: np.ndarray, weights: Floats
) -> Floats:
    """Equations 13 and 15, to be maximised."""
    q = model.sign * (model.rewards[:, states] @ weights)
    for action in range(model.n_actions):
        found = outcomes(model.dynamics, action * model.n_states + states.astype(np.int64))
        place = reported(regions, found)
        region, masses = (
            regions.holder[place],
            weights[found.source] * found.chance * found.likelihood,
        )
        order = np.argsort(region, kind="stable")
        edges = np.flatnonzero(np.diff(region[order], prepend=-1, append=-1)).tolist()
        for own in (order[lo:hi] for lo, hi in itertools.pairwise(edges)):
            columns, column = np.unique(regions.position[place[own]], return_inverse=True)
            seen, row = np.unique(found.observation[own], return_inverse=True)
            beliefs = np.bincount(
                row * len(columns) + column, masses[own], len(seen) * len(columns)
            )
            values = beliefs.reshape(len(seen), -1) @ matrix(vectors, region[own[0]], columns).T
            q[action] += model.discount * values.max(axis=1).sum()
    return q


def state_values(regions: Regions, vectors: Vectors) -> Floats:
    slots, values = (
        spans(vectors.first, vectors.count),
        np.full(len(regions.holder_start) - 1, -np.inf),
    )
    places, sizes = entries_of(regions.start, np.arange(len(vectors.count)).repeat(vectors.count))
    np.maximum.at(
        values, regions.state[places], vectors.values[spans(vectors.offset[slots], sizes)]
    )
    return values


def best_slot(regions: Regions, vectors: Vectors, states: np.ndarray, weights: Floats) -> int:
    """For a belief within one of regions that do not overlap."""
    region = int(regions.holder[states[0]])
    terms = matrix(vectors, region, regions.position[states]) * weights
    return int(vectors.first[region] + terms.cumsum(axis=1)[:, -1].argmax())
