"""First bounds, from value iteration over states. Each is valid however early it was stopped."""

import math
from collections.abc import Iterator

import numpy as np

from rpomdp.solvers.base import Problem
from rpomdp_kernels.arrays import Floats
from rpomdp_kernels.backups.mdp import (
    Ordered,
    look_ahead,
    put_in_order,
    sweep_states,
)

_MOST_VISITS = 2 * 10**9  # transitions looked at in one value iteration,
_MOST_SWEEPS = 600  # or this many sweeps' worth if that is more
_BLIND_SHARE = 0.05  # of that, for all the blind policies: they are only a start
_WINDOW = 24  # times the root of the states: on a plane, a band some tens of steps deep
_NARROWEST = 1024  # states: a smaller model is swept whole, in passes long enough to hide Python
_FIRST_SWEEPS = 6  # in the first pass, whose order is arbitrary
_GROWTH = 3  # of the sweeps from one pass to the next
_REORDERING = 10  # sweeps cost as much as a new order, so after a shorter pass the old one stays
_WINDOW_SWEEPS = 48  # enough for an error that halves with each to reach rounding
_ERROR_SWEEPS = 100  # at most for an error bound, of which there is one for each certificate
_ERROR_PRECISION = 0.02  # an error bound is loosened by about this share


def _passes(
    problem: Problem,
    rewards: Floats,
    first: int,
    values: Floats,
    sweeps: float,
    tolerance: float = 0.0,
    rising: bool = False,
) -> Iterator[None]:
    """Value iteration in place with only the actions of ``rewards``, from ``first``, for at most
    about so many sweeps. Yields before each pass.

    States are swept best first, in a window, since work on one is wasted until the better ones
    that it leads to have settled. The order is not known at first, so the first passes are short.
    """
    model, stop, n = problem.model, problem.run.stop, problem.model.n_states
    size = _transitions(problem, first, first + len(rewards))
    starts, targets = np.empty(rewards.size + 1, np.int64), np.empty(size, np.int32)
    mdp = Ordered(np.empty(rewards.size), starts, targets, np.empty(size))
    order, place, ordered = np.arange(n), np.arange(n), None
    width, each, left = max(_NARROWEST, int(_WINDOW * n**0.5)), _FIRST_SWEEPS, sweeps * n
    most = _WINDOW_SWEEPS if width < n else width
    while left > 0 and not stop[0]:
        yield
        if ordered is None:
            put_in_order(model.dynamics, rewards, model.discount, first, place, mdp)
            ordered = values[order]
        settled, backups = sweep_states(mdp, ordered, tolerance, rising, width, each, stop)
        values[order] = ordered
        if settled or stop[0]:
            return
        if each < most or backups > _REORDERING * n:
            # Ties change direction, so that news travels both ways through them.
            order, ordered = order[::-1][np.argsort(-ordered[::-1], kind="stable")], None
            place[order] = np.arange(n)
        left, each = left - backups, min(_GROWTH * each, most)


def _transitions(problem: Problem, first: int, end: int) -> int:
    starts = problem.model.dynamics.row_start[:: problem.model.n_states]
    return int(starts[end] - starts[first])


def _q_values(problem: Problem, rewards: Floats, first: int, values: Floats) -> Floats:
    q = np.empty_like(rewards)
    look_ahead(problem.model.dynamics, rewards, problem.model.discount, first, values, q)
    return q


def _iterate(problem: Problem, first: int, end: int, share: float) -> tuple[Floats, Floats]:
    """Values when only these actions may be taken, and Q[a, s] one step ahead of them."""
    rewards, n = problem.rewards[first:end], problem.model.n_states
    sweeps = share * max(_MOST_VISITS / _transitions(problem, first, end), _MOST_SWEEPS)
    # From what a typical state pays for ever, only the news of the others has to travel.
    typical = np.partition(rewards.max(axis=0), n // 2)[n // 2]
    values = np.full(n, typical / (1 - problem.model.discount))
    for _ in _passes(problem, rewards, first, values, sweeps):
        pass
    return values, _q_values(problem, rewards, first, values)


def mdp_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Lower and upper bounds on Q[a, s] when the state is always known."""
    values, q = _iterate(problem, 0, problem.model.n_actions, 1.0)
    change, discount = q.max(axis=0) - values, problem.model.discount
    factor = discount / (1 - discount)
    return q + factor * change.min(), q + factor * change.max()


def blind_vectors(problem: Problem) -> Floats:
    """For each action, a vector that repeating it for ever earns at least."""
    model, vectors = problem.model, np.empty_like(problem.rewards)
    for a in range(model.n_actions):
        values, q = _iterate(problem, a, a + 1, _BLIND_SHARE / model.n_actions)
        vectors[a] = values + (q[0] - values).min() / (1 - model.discount)
        np.maximum(vectors[a], problem.rewards[a].min() / (1 - model.discount), out=vectors[a])
    return vectors


def error_bounds(problem: Problem, rises: Floats, useless: float = math.inf) -> Floats:
    """``e`` by state, with V*(b) <= V(b) + b . e in every region R where HV - V <= ``rises[R]``.

    Pay each state p(s), the largest rise of a region that holds it, or 0, and let e be any function
    with e(s) >= p(s) + discount * max_a E[e(s') | s, a], such as the value of that MDP. Put
    U(b) = V(b) + b . e. The next beliefs average to the distribution of s', so

        HU(b) <= HV(b) + discount * max_a sum_s b(s) E[e(s') | s, a]
              <= V(b) + rises[R] + b . (e - p) <= U(b),

    and as H is monotone and contracts, V* <= U. The first line holds for a belief outside the
    regions too, and there gives V*(b) <= HV(b) + b . e: the same margin on its lookahead value.

    The work ends early once the mean of e over the start seems to exceed ``useless``.
    """
    regions, model = problem.regions, problem.model
    pay = np.maximum(np.maximum.reduceat(rises[regions.holder], regions.holder_start[:-1]), 0.0)
    steps = 1 / (1 - model.discount)
    uniform = np.full(model.n_states, pay.max() * steps)
    if pay.min() == pay.max() or not np.isfinite(uniform[0]):
        return uniform
    tolerance = _ERROR_PRECISION * float(model.start @ pay + _ERROR_PRECISION * pay.mean())
    rewards = np.tile(pay, (model.n_actions, 1))
    # Letting each state keep its pay for ever loosens e little, and spares the slow convergence of
    # the cycles that a policy would circle in to collect it.
    values = pay * steps
    for _ in _passes(problem, rewards, 0, values, _ERROR_SWEEPS, tolerance, rising=True):
        if float(model.start @ values) > useless:
            break
    # Whatever the values, one backup and the discounted sum of its largest rise make such an e.
    ahead = _q_values(problem, rewards, 0, values).max(axis=0)
    return np.minimum(ahead + model.discount * steps * max((ahead - values).max(), 0.0), uniform)
