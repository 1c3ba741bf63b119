import numpy as np
import pytest

import rpomdp

VISIBLE = {"visible": [1, 0, 1, 0, 1]}
KINDS = {
    "plain": {},
    "cost": {"values": "cost"},
    "previous": {"previous": True},
    "visible": {**VISIBLE, "start": [0.2, 0, 0.3, 0, 0.5]},
    "visible start": {**VISIBLE, "start": [0.1, 0.2, 0.3, 0.15, 0.25]},
    "factored": {"visible": [0, 0, 1, 1, 1], "start": [0, 0, 0.2, 0.3, 0.5], "swap": True},
    "all visible": {"visible": range(5), "start": [1, 0, 0, 0, 0]},
}


@pytest.fixture(scope="session")
def example():
    """A model of five states in which it pays to know the state, by its kind."""

    def example(kind):
        rng, keywords = np.random.default_rng(1), dict(KINDS[kind])
        moves = 0.6 * np.eye(5) + 0.4 * rng.dirichlet([0.5] * 5, (3, 5))
        if keywords.pop("swap", False):  # each step changes the visible value
            moves[:, :2, :2] = moves[:, 2:, 2:] = 0
            moves /= moves.sum(axis=2, keepdims=True)
        shape = (3, 5, 5) if keywords.pop("previous", False) else (3, 5)
        if "visible" in keywords:
            keywords["visible"] = list(keywords["visible"])
        sights = rng.dirichlet([0.4] * 2, shape)
        return rpomdp.POMDP(moves, sights, rng.normal(size=(3, 5)) + 1, 0.6, **keywords)

    return example


@pytest.fixture(scope="session")
def tiger():
    return rpomdp.load("tiger")


@pytest.fixture(scope="session")
def solved_tiger(tiger):
    return rpomdp.solve(tiger, epsilon=1e-6)
