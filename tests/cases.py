"""Seeded random models for the solvers' tests, and ways to compare and stop runs."""

import numpy as np

import rpomdp

METHODS = ("auto", "incprune", "points", "bracket")

# Each kind is the arguments of `random_model` that make it.
KINDS = {
    "plain": {},
    "costs": {"values": "cost"},
    "negative": {"shift": -20.0},
    "absorbing": {"absorbing": True},
    "previous-state": {"previous_state": True},
    "visible": {"states": 4, "visible": True},
    "visible-costs": {"states": 4, "visible": True, "values": "cost", "absorbing": True},
    "penalty": {"penalty": -1e9},
    "tiny": {"scale": 1e-6},
    "huge": {"scale": 1e9},
    "discount-0": {"discount": 0.0},
    "one-state": {"states": 1},
    "one-action": {"actions": 1},
    "blind": {"observations": 1},
    "many-observations": {"states": 2, "observations": 11, "discount": 0.3},
}


def random_arrays(seed, states=3, actions=3, observations=2, previous_state=False):
    """Sparse sticky moves, telling sights, and rewards for guessing the state: beliefs matter."""
    rng = np.random.default_rng(seed)

    def rows(*shape):
        weights = rng.random(shape) ** 3 * (rng.random(shape) < 0.8)
        weights[..., 0] += ~weights.any(axis=-1)
        return weights / weights.sum(axis=-1, keepdims=True)

    moves = 0.6 * rows(actions, states, states) + 0.4 * np.eye(states)
    sights = rows(actions, *[states] * (1 + previous_state), observations)
    rewards = rng.uniform(-1, 1, (actions, states)) + 2 * np.eye(actions, states) - 0.5
    return moves, sights, rewards, rng.dirichlet(np.ones(states))


def random_model(
    seed,
    *,
    discount=0.6,
    values="reward",
    scale=1.0,
    shift=0.0,
    penalty=None,
    absorbing=False,
    visible=False,
    **sizes,
):
    moves, sights, rewards, start = random_arrays(seed, **sizes)
    rewards = scale * rewards + shift
    if penalty is not None:
        rewards[0, -1] = penalty
    if absorbing:
        moves[:, -1], rewards[:, -1] = np.eye(len(start))[-1], 0.0
    labels = np.arange(len(start)) % 2 if visible else None
    rewards = rewards if values == "reward" else -rewards
    return rpomdp.POMDP(moves, sights, rewards, discount, start, values=values, visible=labels)


def unit(kind):
    """The size of the rewards that a good policy meets in this kind of model."""
    return KINDS[kind].get("scale", 1.0)


def overlapping_pairs(model):
    n = model.n_states
    return [[s, (s + 1) % n] for s in range(n)] if n > 2 else [[s] for s in range(n)]


def accuracy(method, size):
    """The arguments of `solve` that ask a method for this accuracy."""
    return {"method": method, "gap" if method == "bracket" else "epsilon": size}


def beliefs_in(region, n_states, count, seed=0):
    """The region's corners, then random beliefs within it, one to a row."""
    inner = np.random.default_rng(seed).dirichlet(np.full(len(region), 0.5), count)
    beliefs = np.zeros((len(region) + count, n_states))
    beliefs[:, region] = np.vstack([np.eye(len(region)), inner])
    return beliefs


def interrupt_after(reports):
    """A progress callback that acts as one Ctrl-C at this report."""
    seen = []

    def progress(moment):
        seen.append(moment)
        if len(seen) == reports:
            raise KeyboardInterrupt

    return progress


def assert_identical(left, right):
    """Two solutions hold the same numbers, bit for bit."""
    for name in ("status", "method", "horizon", "radius", "iterations", "residual"):
        assert getattr(left, name) == getattr(right, name), name
    assert (left.lower, left.upper) == (right.lower, right.upper)
    assert [list(r) for r in left.regions] == [list(r) for r in right.regions]
    for step in range(left.horizon or 1):
        for r in range(len(left.regions)):
            assert np.array_equal(left.vectors(r, step), right.vectors(r, step))
            assert np.array_equal(left.vector_actions(r, step), right.vector_actions(r, step))
