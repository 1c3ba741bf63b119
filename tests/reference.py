"""A plain, slow solver on dense arrays. It shares no code with the product.

Everything maximises: negate costs on the way in. ``T[a, s, s']``, ``O[a, s', o]`` or
``O[a, s, s', o]``, ``R[a, s]``. A region is a sorted list of states, and its vectors are as long as
it is. ``regions=None`` is the ordinary POMDP.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog


class Problem(NamedTuple):
    T: np.ndarray
    O: np.ndarray  # noqa: E741
    R: np.ndarray
    discount: float


def dense(model):
    """The ``Problem`` of a product model, costs negated and ``visible`` left out."""
    d, n = model.dynamics, model.n_states
    moves = np.zeros((model.n_actions, n, n))
    sights = np.zeros((model.n_actions, n, n, model.n_observations))
    for a, s in itertools.product(range(model.n_actions), range(n)):
        for k in range(d.row_start[a * n + s], d.row_start[a * n + s + 1]):
            row = slice(d.sensor_start[d.sensor[k]], d.sensor_start[d.sensor[k] + 1])
            moves[a, s, d.target[k]] = d.probability[k]
            sights[a, s, d.target[k], d.observation[row]] = d.likelihood[row]
    return Problem(moves, sights, model.sign * model.rewards, model.discount)


def joint(problem):
    """P(s', o | s, a) as ``[a, s, s', o]``."""
    sights = problem.O if problem.O.ndim == 4 else problem.O[:, None]
    return problem.T[..., None] * sights


def radius_regions(problem, radius):
    """The radius-k region system (Section 6.3), by centre. Of equal regions the first stays."""
    n = problem.T.shape[1]
    finished = {
        s
        for s in range(n)
        if not np.delete(problem.T[:, s], s, axis=1).any() and not problem.R[:, s].any()
    }
    ideal = [{int(row.argmax()) for row in problem.T[:, s]} - finished for s in range(n)]
    balls = [{s} for s in range(n)]
    for _ in range(radius):
        balls = [ball.union(*(ideal[s] for s in ball)) for ball in balls]
    return [
        sorted(ball)
        for centre, ball in enumerate(balls)
        if ball not in balls[:centre] and not any(ball < other for other in balls)
    ]


def oracle(regions, chances, state):
    """The region reported in ``state``, given P(s', o | s, a) as a function of s' (Section 6.4)."""
    holders = [r for r, region in enumerate(regions) if state in region]
    supports = [sum(chances[s] for s in regions[r]) for r in holders]
    return next(
        r for r, x in zip(holders, supports, strict=True) if x >= max(supports) * (1 - 1e-12)
    )


def outcomes(problem, regions=None):
    """For each action, a dict from (observation, region) to its matrix P(s', o, region | s, a)."""
    chances = joint(problem)
    n_actions, n = problem.R.shape
    regions = _listed(problem, regions)
    tables = [{} for _ in range(n_actions)]
    for a, s, after, o in np.argwhere(chances > 0):
        key = (int(o), oracle(regions, chances[a, s, :, o], after))
        if key not in tables[a]:
            tables[a][key] = np.zeros((n, n))
        tables[a][key][s, after] = chances[a, s, after, o]
    return tables


def tree_q_values(problem, belief, horizon, regions=None):
    """Each action's value over ``horizon`` steps, by trying every action and observation."""
    tables = outcomes(problem, regions)

    def q_values(weights, steps):
        values = problem.R @ weights
        if steps > 1:
            for a, table in enumerate(tables):
                for matrix in table.values():
                    if (after := weights @ matrix).any():
                        values[a] += problem.discount * q_values(after, steps - 1).max()
        return values

    return q_values(np.asarray(belief, float), horizon)


def tree_value(problem, belief, horizon, regions=None):
    """The best value over ``horizon`` steps; with the oracle if there are regions."""
    return tree_q_values(problem, belief, horizon, regions).max() if horizon else 0.0


def mdp_values(problem, horizon=None):
    """Each state's value when states are seen."""
    return _iterate(
        lambda v: (problem.R + problem.discount * problem.T @ v).max(axis=0),
        np.zeros(problem.R.shape[1]),
        horizon,
    )


def fast_informed_bound(problem):
    """One vector for each action, whose maximum is an upper bound (Hauskrecht, 2000)."""
    chances = joint(problem)

    def step(vectors):
        future = np.einsum("asto,bt->asob", chances, vectors).max(axis=3).sum(axis=2)
        return problem.R + problem.discount * future

    return _iterate(step, np.zeros(problem.R.shape), None)


def advantage(vector, others):
    """The most by which ``vector`` beats all ``others`` at any one belief."""
    if len(others) == 0:
        return np.inf
    gaps = np.asarray(others) - vector
    scale = np.abs(gaps).max() or 1.0
    n = len(vector)
    answer = linprog(
        c=[0] * n + [-1],
        A_ub=np.column_stack([gaps / scale, np.ones(len(gaps))]),
        b_ub=np.zeros(len(gaps)),
        A_eq=[[1] * n + [0]],
        b_eq=[1],
        bounds=[(0, None)] * n + [(None, None)],
    )
    assert answer.success, answer.message
    return -answer.fun * scale


def prune(vectors, tolerance=1e-9):
    """Drop, one by one, the vectors that beat the rest nowhere by more than ``tolerance``."""
    unique = np.unique(vectors, axis=0)
    kept = [v for v in unique if (unique >= v).all(axis=1).sum() == 1]
    for i in reversed(range(len(kept))):
        if advantage(kept[i], kept[:i] + kept[i + 1 :]) <= tolerance:
            del kept[i]
    return np.array(kept)


def value_iteration(problem, horizon, regions=None, tolerance=1e-9):
    """The exact vectors of each region after ``horizon`` steps: a list, also for one region."""
    tables = outcomes(problem, regions)
    regions = _listed(problem, regions)

    def update(region, sets):
        candidates = []
        for a, table in enumerate(tables):
            total = problem.R[a, region][None]
            for (_, r), matrix in table.items():
                future = problem.discount * sets[r] @ matrix[np.ix_(region, regions[r])].T
                sums = total[:, None] + prune(future, tolerance)
                total = prune(sums.reshape(-1, len(region)), tolerance)
            candidates.extend(total)
        return prune(candidates, tolerance)

    sets = [np.zeros((1, len(region))) for region in regions]
    for _ in range(horizon):
        sets = [update(region, sets) for region in regions]
    return sets


def backup_q_values(problem, sets, belief, regions=None, tables=None):
    """Each action's value by one step of lookahead on the vectors ``sets[r]`` of each region.

    Pass ``tables=outcomes(problem, regions)`` to back up many beliefs.
    """
    belief = np.asarray(belief, float)
    tables = tables or outcomes(problem, regions)
    regions = _listed(problem, regions)
    future = [
        sum((sets[r] @ (belief @ matrix)[regions[r]]).max() for (_, r), matrix in table.items())
        for table in tables
    ]
    return problem.R @ belief + problem.discount * np.array(future)


def backup(problem, sets, belief, regions=None, tables=None):
    """The Bellman backup of per-region vector sets at one belief over all states."""
    return backup_q_values(problem, sets, belief, regions, tables).max()


def _listed(problem, regions):
    if regions is None:
        return [list(range(problem.R.shape[1]))]
    return [[int(s) for s in region] for region in regions]


def _iterate(step, values, horizon):
    for _ in range(horizon) if horizon is not None else itertools.count():
        values, before = step(values), values
        if horizon is None and np.abs(values - before).max() <= 1e-14 * np.abs(values).max():
            break
    return values
