"""The bounds that a plan's search starts from: the underlying MDP above, blind policies below."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.pace import LongRun
from rpomdp.solvers.state_bounds import blind_vectors, mdp_bounds
from rpomdp_kernels.arrays import Floats, Ints
from rpomdp_kernels.backups.mdp import look_ahead

_LONG = 1100  # steps that a discount allows, from which it is of no help; 0.999 still is


class FirstPolicies(NamedTuple):
    """Controllers that go by the visible value alone, and repeat a cycle of phases."""

    actions: Ints  # by phase, visible value and policy
    values: Floats  # by policy and state, in the first phase

    def best(self, start: Floats) -> int:
        return int((self.values[:, : len(start)] @ start).argmax())


class FirstBounds(NamedTuple):
    """With a horizon, state ``s`` at step ``t`` is ``t * S + s``."""

    q: Floats  # by state and action
    policies: FirstPolicies | None  # None while no policy is proved to end
    long_run: LongRun | None = None
    steering: Iterator[FirstPolicies | None] | None = None  # work towards one, a part at a time


def has_long_runs(discount: float, horizon: int | None) -> bool:
    return horizon is None and discount > 1 - 1 / _LONG


def discounted_bounds(problem: Problem) -> FirstBounds:
    q, actions = mdp_bounds(problem)[1].T.copy(), np.arange(problem.model.n_actions, dtype=np.int32)
    every = np.tile(actions, (1, len(problem.sizes), 1))
    return FirstBounds(q, FirstPolicies(every, blind_vectors(problem)))


def horizon_bounds(problem: Problem, horizon: int, terminal: Floats) -> FirstBounds:
    """``terminal`` has a vector in each row. The one policy ends with the first of them."""
    model, rewards = problem.model, problem.rewards
    dynamics, discount, (actions, n) = model.dynamics, model.discount, rewards.shape
    q, ahead = np.empty((horizon + 1, n, actions)), np.empty((actions, n))
    q[horizon] = terminal.max(axis=0)[:, None]
    for step in reversed(range(horizon)):
        problem.run.check()
        look_ahead(dynamics, rewards, discount, 0, q[step + 1].max(axis=1), ahead)
        q[step] = ahead.T

    def blind(action: int) -> Floats:
        problem.run.check()
        values, own = np.empty((horizon + 1, 1, n)), rewards[action : action + 1]
        values[horizon] = terminal[0]
        for step in reversed(range(horizon)):
            look_ahead(dynamics, own, discount, action, values[step + 1, 0], values[step])
        return values.ravel()

    best = max(range(actions), key=lambda action: float(blind(action)[:n] @ model.start))
    every = np.full((1, len(problem.sizes), 1), best, np.int32)
    return FirstBounds(q.reshape(-1, actions), FirstPolicies(every, blind(best)[None]))
