"""Tiny masses, and rewards of any size, change neither the truth of a bound nor convergence."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from tests.cases import random_model

TIGER, KNOWN_TIGER = 19.371368, 28.402800
SEEDS = st.integers(0, 2**16)
EXTREME = testing.models(
    visible=None, extreme_rewards=None, discount=st.sampled_from([0.0, 0.3, 0.6, 0.8])
)
RUNS = {
    "plan": rpomdp.plan,
    "known-start": functools.partial(rpomdp.plan, known_start=True),
    "bracket": rpomdp.solve,
}


def tiger(start=None, scale=1.0, shift=0.0, spare_reward=0.0, **more):
    """With a third state that nothing leads to."""
    reset = [[0.5, 0.5, 0]] * 3
    sights = [[[0.85, 0.15], [0.15, 0.85], [0.5, 0.5]], *np.full((2, 3, 2), 0.5)]
    rewards = scale * (np.array([[-1, -1, -1], [-100, 10, -1], [10, -100, -1]]) + shift)
    rewards[:, 2] += spare_reward
    start = [0.5, 0.5, 0] if start is None else start
    return rpomdp.POMDP([np.eye(3), reset, reset], sights, rewards, 0.95, start, **more)


@pytest.mark.parametrize("run", RUNS)
@given(model=EXTREME, seed=SEEDS)
def test_restating_a_model_changes_nothing(run, model, seed):
    def solve(model, gap):
        result = RUNS[run](model, gap=gap, time_limit=30, threads=1)
        assert result.status == "converged"
        return result

    testing.check_invariance(model, solve, seed=seed)


@given(model=EXTREME, data=st.data())
def test_a_plan_from_any_belief_closes_around_the_belief_tree(model, data):
    model.start[:] = data.draw(testing.beliefs(model))

    def solve(model, gap):
        plan = rpomdp.plan(model, gap=gap, time_limit=30, threads=1)
        assert plan.status == "converged"
        testing.check_bounds(model, plan.lower, plan.upper)
        return plan

    testing.check_invariance(model, solve)


@pytest.mark.parametrize("method", ["auto", "points", "incprune"])
@given(model=EXTREME, data=st.data())
def test_exact_methods_prove_true_bounds(method, model, data):
    regions = data.draw(st.none() | testing.region_systems(model))
    epsilon = 1e-3 * (np.abs(model.rewards.max(axis=0)).max() or 1.0)
    epsilon += 1e-10 * np.abs(model.rewards).max()
    solution = rpomdp.solve(
        model, regions=regions, epsilon=epsilon, method=method, time_limit=30, threads=1
    )
    assert solution.status == "converged"
    held = None if regions is None else solution.regions
    testing.check_bounds(model, solution.lower, solution.upper, regions=held, known_start=True)


@given(model=EXTREME, scale=st.sampled_from([1e-12, 1e12]))
def test_a_finite_horizon_is_exact_at_any_scale(model, scale):
    model.rewards[:] *= scale
    solution = rpomdp.solve(model, horizon=3, threads=1)
    testing.check_bounds(model, solution.lower, solution.upper, known_start=True, horizon=3)


@pytest.mark.parametrize("mass", [5e-324, 3e-309, 1e-170, 1e-99, 1e-15])
def test_a_tiny_mass_in_the_start_leaves_the_bounds_true(mass):
    model = tiger([0.5, 0.5, mass])
    plan = rpomdp.plan(model, time_limit=20)
    assert plan.status == "converged" and plan.lower - 1e-6 <= TIGER <= plan.upper + 1e-6
    solution = rpomdp.solve(model, gap=1e-3, time_limit=20)
    assert solution.status == "converged" and solution.value() == pytest.approx(TIGER, abs=1e-3)


@pytest.mark.parametrize("listens", [10, 17, 19, 22, 100, 415])
def test_planning_again_from_an_agents_belief_converges(listens):
    model = tiger()
    for _ in range(listens):
        model.start[:] = model.update_belief(model.start, 0, 0)
    plan = rpomdp.plan(model, time_limit=20)
    assert plan.status == "converged" and plan.lower == pytest.approx(KNOWN_TIGER, abs=1.1e-3)


@pytest.mark.parametrize("reward", [1e12, -1e12])
def test_an_unreachable_reward_does_not_cost_precision(reward):
    plan = rpomdp.plan(tiger(spare_reward=reward), time_limit=20)
    assert plan.status == "converged" and plan.lower - 1e-6 <= TIGER <= plan.upper + 1e-6


@pytest.mark.parametrize("spare_reward", [0.0, 5.0, -0.1])
@pytest.mark.parametrize("shift", [0.0, -10.0])
def test_small_rewards_are_solved_as_finely_as_large_ones(shift, spare_reward):
    exact = rpomdp.solve(tiger(shift=shift), horizon=7, tolerance=1e-10).value()
    small = rpomdp.solve(tiger(scale=1e-10, shift=shift, spare_reward=spare_reward), horizon=7)
    assert small.value() == pytest.approx(1e-10 * exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("method", ["points", "incprune", "bracket"])
def test_converged_means_the_gap_that_was_asked_for(method):
    statuses = set()
    for scale in np.geomspace(1e7, 1e9, 12):
        model = random_model(0, scale=scale, observations=1)
        solution = rpomdp.solve(model, gap=1e-3, method=method, time_limit=20)
        met = solution.upper - solution.lower <= 1e-3
        assert solution.status == ("converged" if met else "precision_limit")
        statuses.add(solution.status)
    assert len(statuses) == 2


def test_rewards_that_would_overflow_are_refused():
    for run in (rpomdp.plan, rpomdp.solve, functools.partial(rpomdp.solve, horizon=2)):
        with pytest.raises(rpomdp.OptionError, match=r"1e\+307 is too large"):
            run(tiger(scale=1e305))
