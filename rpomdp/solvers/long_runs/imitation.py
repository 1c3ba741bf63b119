"""A policy by the visible value alone, which does what the underlying MDP's *guide* needs most."""

from typing import NamedTuple

import numpy as np

from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.long_runs.endings import Endings
from rpomdp_kernels.arrays import Floats, Ints, Longs

_MOST_VISITS = 2 * 10**7  # transitions looked at in following the guide: a twentieth of a second
_STEP_VISITS = 10**4  # what Python spends on a step, in transitions
_UNVISITED = 1e-9  # visits, so that a visible value which the guide never meets has an action too


class Guide(NamedTuple):
    action: Ints  # by state
    visits: Floats  # by state, from the start
    regret: Floats  # by state and action


def guide_of(endings: Endings, action: Ints, toll: Floats, steps: int) -> Guide:
    """``toll`` is what each choice loses, in steps."""
    model, moves = endings.model, endings.chain(action).matrix()
    mass, visits = model.start, np.full(model.n_states, _UNVISITED)
    for _ in range(min(steps, _MOST_VISITS // (moves.nnz + model.n_states + _STEP_VISITS))):
        endings.check()
        visits, mass = visits + mass, mass @ moves
    regret = toll.reshape(model.n_states, -1) + (np.arange(model.n_actions) != action[:, None])
    return Guide(action, visits, regret * ~endings.ended[:, None])


def least_regret(endings: Endings, guide: Guide) -> Longs:
    """By visible value: the action that loses least where the guide goes."""
    labels = visible_labels(endings.model)
    losses = [np.bincount(labels, guide.visits * column) for column in guide.regret.T]
    return np.argmin(losses, axis=0)
