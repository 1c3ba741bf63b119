"""The value of the start belief has proved bounds of its own."""

import pytest

import rpomdp
from rpomdp import testing
from tests.cases import KINDS, METHODS, accuracy, overlapping_pairs, random_model


@pytest.mark.parametrize("regional", [False, True])
@pytest.mark.parametrize("kind", ["plain", "costs", "negative", "visible-costs", "penalty"])
@pytest.mark.parametrize("method", METHODS)
def test_they_are_true_narrow_and_saved(tmp_path, method, kind, regional):
    model = random_model(1, **KINDS[kind])
    regions = overlapping_pairs(model) if regional else None
    truth = rpomdp.solve(model, regions=regions, horizon=45, tolerance=1e-9).value()
    solution = rpomdp.solve(model, regions=regions, **accuracy(method, 0.01))
    assert solution.start_lower - 1e-7 <= truth <= solution.start_upper + 1e-7
    if method != "bracket" or not regional:
        assert solution.start_upper - solution.start_lower <= 0.06
    solution.save(tmp_path / "s.npz")
    loaded = rpomdp.load_solution(tmp_path / "s.npz")
    assert (loaded.start_lower, loaded.start_upper) == (solution.start_lower, solution.start_upper)


@pytest.mark.parametrize("values", ["reward", "cost"])
def test_a_horizon_and_a_plan_have_them(values):
    model = random_model(1, values=values)
    short = rpomdp.solve(model, horizon=3)
    testing.check_bounds(model, short.start_lower, short.start_upper, horizon=3)
    assert short.start_upper - short.start_lower < 1e-5
    plan, told = (rpomdp.plan(model, known_start=known) for known in (False, True))
    assert (plan.start_lower, plan.start_upper) == (plan.lower, plan.upper)
    assert told.start_lower <= plan.upper and plan.lower <= told.start_upper
