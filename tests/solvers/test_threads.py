"""Results do not depend on the number of threads."""

import numpy as np
import pytest

import rpomdp
from tests.cases import assert_identical, random_model

CASES = {
    "incprune by region": ("office", {"radius": 1, "horizon": 3}),
    "incprune by action": ("random", {"horizon": 8}),
    "incprune on HiGHS": ("random", {"horizon": 4, "lp": "highs"}),
    "incprune to a residual": ("random", {"method": "incprune", "epsilon": 0.1}),
    "points by region": ("office", {"radius": 1, "method": "points", "epsilon": 0.01}),
    "auto": ("random", {"epsilon": 0.01}),
    "bracket": ("small office", {"radius": 1, "gap": 0.001}),
}


@pytest.fixture(scope="module")
def models():
    return {
        "office": rpomdp.load("office-b-noisy"),
        "small office": rpomdp.office("R-o-o-G", noisy=True, discount=0.9),
        "random": random_model(0, states=4, observations=3, discount=0.7),
    }


@pytest.mark.parametrize("case", CASES)
def test_solutions(models, case):
    name, options = CASES[case]
    one, *others = (rpomdp.solve(models[name], threads=n, **options) for n in (1, 2, 3))
    for other in others:
        assert_identical(one, other)


@pytest.mark.parametrize(("name", "gap"), [("small office", 0.05), ("random", 0.003)])
def test_plans(models, name, gap):
    options = {"gap": gap, "known_start": True, "time_limit": 10}
    one, *others = (rpomdp.plan(models[name], threads=n, **options) for n in (1, 2, 3))
    assert one.status == "converged" and one.iterations > 1
    for other in others:
        assert_identical(one, other)


@pytest.mark.parametrize("policy", ["oracle", "no oracle", "plan"])
def test_simulations(models, policy):
    model = models["office"]
    solution = rpomdp.solve(model, radius=0)
    if policy == "plan":
        solution = rpomdp.plan(model, gap=0.5, known_start=True, time_limit=20)
    options = {"trials": 101, "steps": 40, "oracle": policy == "oracle"}
    one, *others = (rpomdp.simulate(model, solution, threads=n, **options) for n in (1, 2, 3))
    assert one.stderr > 0
    for other in others:
        assert np.array_equal(one.returns, other.returns)
        assert np.array_equal(one.trace, other.trace)
