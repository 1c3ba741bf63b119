"""The memory limit refuses work beforehand, or ends it with a result and advice."""

import numpy as np
import pytest

import rpomdp
from rpomdp import testing
from rpomdp.runtime import memory
from tests.cases import random_model

ENDLESS = {
    "incprune": lambda **options: rpomdp.solve(method="incprune", epsilon=1e-9, **options),
    "horizon": lambda **options: rpomdp.solve(horizon=1000, **options),
    "points": lambda **options: rpomdp.solve(method="points", epsilon=1e-9, **options),
    "bracket": lambda **options: rpomdp.solve(gap=1e-9, **options),
    "plan": lambda **options: rpomdp.plan(gap=0, **options),
}


@pytest.mark.parametrize("run", [rpomdp.solve, rpomdp.plan, rpomdp.tradeoff])
def test_work_that_cannot_start_is_refused_with_advice(run):
    with pytest.raises(rpomdp.MemoryLimitError, match="limit is 1 MB; raise --memory-limit"):
        run(rpomdp.load("office-a"), memory_limit="1M")


def test_regions_that_cannot_fit_are_refused_beforehand():
    model = rpomdp.office("R-" + "o-" * 1500 + "G")
    with pytest.raises(rpomdp.MemoryLimitError, match="regions of radius 500"):
        rpomdp.solve(model, radius=500, memory_limit=memory.resident() + 2**25)


@pytest.mark.parametrize("saving", [False, True])
@pytest.mark.parametrize("method", ENDLESS)
def test_running_out_gives_the_last_result(monkeypatch, tmp_path, method, saving):
    def fill_memory(moment):
        if moment.iterations:
            monkeypatch.setattr(memory, "resident", lambda: 2**41)

    path = tmp_path / "checkpoint.npz" if saving else None
    model = random_model(0, states=8, observations=4, discount=0.95)
    result = ENDLESS[method](
        model=model, memory_limit="1T", progress=fill_memory, checkpoint=path, time_limit=20
    )
    assert result.status == "memory_limit"
    assert result.iterations > 0 and "--memory-limit" in result.advice
    if saving:
        assert rpomdp.load_solution(path).value() == result.value()


def test_a_cross_sum_that_cannot_fit_ends_the_run(monkeypatch):
    monkeypatch.setattr(memory, "resident", lambda: 0)
    n = 32  # each observation tells of its own two states, so the vectors double with each
    sights = np.tile(np.eye(n // 2).repeat(2, axis=0), (2, 1, 1))
    model = rpomdp.POMDP([np.eye(n)] * 2, sights, np.tile(np.eye(2), n // 2), 0.9)
    result = rpomdp.solve(model, horizon=5, memory_limit="3M", threads=1, time_limit=20)
    assert (result.status, result.horizon) == ("memory_limit", 1)
    assert "cross sum" in result.advice


def test_lps_prove_the_residual_where_vertices_would_not_fit(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "resident", lambda: 0)
    model = random_model(0, states=40, actions=2, observations=1, discount=0.4)
    options = {"memory_limit": "100M", "checkpoint": tmp_path / "checkpoint.npz", "resume": True}
    for epsilon in (0.1, 0.01):
        solution = rpomdp.solve(model, epsilon=epsilon, **options)
        assert solution.status == "converged" and solution.lps["kernel"] > 0
        testing.check_residual(model, solution)


def test_a_plan_at_its_limit_is_not_advised_to_plan():
    with pytest.raises(rpomdp.MemoryLimitError, match=r"raise --memory-limit, or widen --gap$"):
        rpomdp.plan(rpomdp.load("office-a"), memory_limit="1M")
