"""A result that cannot be true never reaches the user."""

import math

import numpy as np
import pytest

import rpomdp
from rpomdp.solvers.exact.value_iteration import InfiniteHorizon
from rpomdp.solvers.search.planner import Planner
from tests.cases import random_model


def cross(result):
    result.lower = result.upper + 1


def cross_an_earlier_bound(result):
    result.lower, result.upper = 1e6, 2e6


FAULTS = {
    "cross": (cross, "cross"),
    "earlier": (cross_an_earlier_bound, "cross"),
    "bound": (lambda result: setattr(result, "upper", math.nan), "not a number"),
    "residual": (lambda result: setattr(result, "residual", math.nan), "not a number"),
    "status": (lambda result: setattr(result, "status", "converged"), "taken to meet"),
}
RUNS = {
    InfiniteHorizon: lambda model, size, **more: rpomdp.solve(
        model, method="incprune", epsilon=size, **more
    ),
    Planner: lambda model, size, **more: rpomdp.plan(model, gap=size, **more),
}


def spoil(monkeypatch, solver, fault):
    step = solver.step

    def faulty(self):
        step(self)
        fault(self.result)

    monkeypatch.setattr(solver, "step", faulty)


@pytest.mark.parametrize("solver", RUNS)
@pytest.mark.parametrize("name", FAULTS)
def test_a_false_result_is_an_error_that_keeps_the_checkpoint(monkeypatch, tmp_path, solver, name):
    model, path, seen = random_model(0, states=5, discount=0.9), tmp_path / "run.npz", []
    earlier = RUNS[solver](model, 1.0, checkpoint=path)
    before, (fault, message) = path.read_bytes(), FAULTS[name]
    spoil(monkeypatch, solver, fault)
    with pytest.raises(rpomdp.InternalError, match=f"{message}.* fault in rpomdp.*Please report"):
        RUNS[solver](model, 1e-9, checkpoint=path, resume=True, time_limit=20, progress=seen.append)
    assert path.read_bytes() == before and tuple(seen) == earlier.history


def test_a_vector_that_is_not_a_number_is_an_error(monkeypatch):
    def fault(result):
        if result.status:
            result.stages[0].values[:] = np.nan

    spoil(monkeypatch, InfiniteHorizon, fault)
    with pytest.raises(rpomdp.InternalError, match="a vector holds"):
        rpomdp.solve(random_model(0), method="incprune")
