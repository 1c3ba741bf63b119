"""First bounds, from value iteration over states. Each is valid however early it was stopped."""

import numpy as np

from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.base import Problem
from rpomdp_kernels.arrays import Floats
from rpomdp_kernels.backups.mdp import sweep_informed, sweep_states

_MOST_VISITS = 2 * 10**9  # transitions looked at in one value iteration


def _iterate(problem: Problem, first: int, end: int, visits: int) -> tuple[Floats, Floats]:
    """Values when only these actions may be taken, and Q[a, s] one step ahead of them."""
    model, dynamics = problem.model, problem.model.dynamics
    rewards, n = problem.rewards[first:end], model.n_states
    starts = dynamics.row_start[first * n : end * n + 1]
    values, order = np.zeros(n), np.arange(n)
    sweeps, left = 4, visits // (starts[-1] - starts[0])
    while left > 0 and not problem.run.stop[0]:
        if sweep_states(
            dynamics, rewards, model.discount, first, order, values, sweeps, problem.run.stop
        ):
            break
        order = np.argsort(-values, kind="stable")
        left -= sweeps
        sweeps = min(2 * sweeps, left)
    entries = slice(starts[0], starts[-1])
    terms = dynamics.probability[entries] * values[dynamics.target[entries]]
    future = np.add.reduceat(terms, starts[:-1] - starts[0]).reshape(rewards.shape)
    return values, rewards + model.discount * future


def mdp_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Lower and upper bounds on Q[a, s] when the state is always known."""
    values, q = _iterate(problem, 0, problem.model.n_actions, _MOST_VISITS)
    change, discount = q.max(axis=0) - values, problem.model.discount
    factor = discount / (1 - discount)
    return q + factor * change.min(), q + factor * change.max()


def blind_vectors(problem: Problem) -> Floats:
    """For each action, a vector that repeating it for ever earns at least."""
    model, vectors = problem.model, np.empty_like(problem.rewards)
    for a in range(model.n_actions):
        values, q = _iterate(problem, a, a + 1, _MOST_VISITS // (20 * model.n_actions))
        vectors[a] = values + (q[0] - values).min() / (1 - model.discount)
    return vectors


def tighten_informed(problem: Problem, q: Floats, precision: float) -> None:
    """Lower upper bounds ``q[s, a]`` of the model with no oracle to the fast informed bound."""
    model, labels = problem.model, visible_labels(problem.model)
    sums = np.zeros((model.n_observations, model.n_actions + 1))
    listed = np.empty(model.n_observations + model.n_states, np.int32)
    order, stop = np.argsort(-q.max(axis=1), kind="stable"), problem.run.stop
    fall = np.inf
    while fall > precision * (1 - model.discount) and not stop[0]:
        fall = sweep_informed(
            model.dynamics, problem.rewards, model.discount, labels, order, q, sums, listed, stop
        )
