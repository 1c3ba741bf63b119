"""Residuals and brackets over an infinite horizon are proved, however the run ends."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from tests import reference
from tests.cases import (
    KINDS,
    METHODS,
    accuracy,
    interrupt_after,
    overlapping_pairs,
    random_arrays,
    random_model,
    unit,
)


@functools.cache
def solved_case(kind, regional):
    """A model, its regions, and narrow bounds on its value from a long finite horizon."""
    model = random_model(1, **KINDS[kind])
    regions = overlapping_pairs(model) if regional else None
    long = rpomdp.solve(model, regions=regions, horizon=50, tolerance=1e-8 * unit(kind))
    tail = 1e-9 * unit(kind)
    assert long.upper - long.lower < 1e-5 * unit(kind)
    return model, regions, long.lower - tail, long.upper + tail


def assert_proved(model, solution, least, most):
    for moment in solution.history:
        assert moment.lower is None or moment.lower <= most
        assert moment.upper is None or moment.upper >= least
    if math.isfinite(solution.residual):
        testing.check_residual(model, solution, samples=2000)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("regional", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_each_method_proves_what_was_asked(kind, regional, method):
    model, regions, least, most = solved_case(kind, regional)
    size = 1e-3 * unit(kind)
    solution = rpomdp.solve(model, regions=regions, time_limit=5, **accuracy(method, size))
    assert solution.status == "converged"
    assert (solution.upper - solution.lower if method == "bracket" else solution.residual) <= size
    assert solution.lower <= most and least <= solution.upper
    assert_proved(model, solution, least, most)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["plain", "costs", "negative", "visible"])
def test_a_run_that_is_cut_short_claims_no_more_than_it_proved(kind, method):
    model, _, least, most = solved_case(kind, False)
    stops = [{"time_limit": limit} for limit in (0, 0.001, 0.003, 0.01)]
    for stop in [*stops, {"progress": interrupt_after(1), "time_limit": 1}]:
        solution = rpomdp.solve(model, **accuracy(method, 1e-11), **stop)
        assert_proved(model, solution, least, most)
        assert 0 <= solution.action(0) < model.n_actions


@given(
    model=testing.models(visible=None, discount=st.sampled_from([0.5, 0.8, 0.0])),
    method=st.sampled_from(["points", "incprune", "bracket"]),
    size=st.sampled_from([1.0, 0.01]),
    data=st.data(),
)
def test_models_full_of_ties_get_sound_certificates(model, method, size, data):
    regions = data.draw(st.none() | testing.region_systems(model))
    solution = rpomdp.solve(model, regions=regions, time_limit=5, **accuracy(method, size))
    assert solution.status == "converged"
    testing.check_residual(model, solution)
    testing.check_bounds(
        model, solution.lower, solution.upper, regions=solution.regions, known_start=True
    )


def degenerate_model(seed, fault):
    moves, sights, rewards, _ = random_arrays(seed)
    twice = [0, 1, 2, 0, 1, 2]
    if fault == "twin states":
        moves = moves[:, twice][:, :, twice] / 2
        sights, rewards = sights[:, twice], rewards[:, twice]
    elif fault == "flat":
        rewards = 1 + 1e-13 * rewards
    elif fault == "meeting in a point":
        rewards = np.eye(3)
        moves, sights = np.array([np.eye(3)] * 3), np.array([(np.eye(3) + 1) / 4] * 3)
    else:
        moves, sights, rewards = moves[twice], sights[twice], rewards[twice]
        noise = np.random.default_rng(seed).standard_normal(rewards.shape)
        rewards = rewards + (fault == "near-parallel") * 1e-11 * noise
    return rpomdp.POMDP(moves, sights, rewards, 0.6)


@pytest.mark.parametrize(
    ("method", "lp"), [("points", "auto"), ("points", "highs"), ("incprune", "auto")]
)
@pytest.mark.parametrize(
    "fault", ["twin actions", "twin states", "flat", "near-parallel", "meeting in a point"]
)
def test_degenerate_vertices_never_hide_part_of_the_residual(fault, method, lp):
    for seed, epsilon in enumerate([0.1, 0.03, 0.01]):
        model = degenerate_model(seed, fault)
        solution = rpomdp.solve(model, method=method, lp=lp, epsilon=epsilon, time_limit=5)
        assert solution.status == "converged"
        testing.check_residual(model, solution, samples=5000)
        if method == "points":
            one_more = rpomdp.solve(model, horizon=1, initial=solution, tolerance=1e-10)
            assert one_more.residual <= solution.residual + 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_radius_0_is_the_mdp(method):
    model = random_model(5, states=6, discount=0.95)
    solution = rpomdp.solve(model, radius=0, **accuracy(method, 1e-7))
    expected = reference.mdp_values(reference.dense(model))
    assert solution.state_values() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["points", "incprune"])
def test_a_gap_is_met_by_the_methods_that_prove_a_residual(method):
    solution = rpomdp.solve(rpomdp.load("tiger"), gap=0.01, method=method)
    assert solution.lower <= 28.402799956 <= solution.upper <= solution.lower + 0.01


def test_a_coarse_tolerance_is_tightened_until_epsilon_is_met():
    model = random_model(0)
    solution = rpomdp.solve(model, method="incprune", tolerance=0.5, time_limit=5)
    assert solution.status == "converged"
    testing.check_residual(model, solution)


def test_a_warm_start_saves_updates():
    tiger = rpomdp.load("tiger")
    cold = rpomdp.solve(tiger, method="incprune")
    warm = rpomdp.solve(tiger, initial=cold)
    assert warm.iterations < 5 < cold.iterations
    testing.check_residual(tiger, warm)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_pays_nothing_is_worth_nothing(method):
    solution = rpomdp.solve(random_model(0, scale=0.0), time_limit=5, **accuracy(method, 1e-12))
    assert (solution.status, solution.lower, solution.upper) == ("converged", 0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_an_accuracy_beyond_floating_point_ends_the_run(method):
    model = random_model(0, actions=1, scale=1e9)
    solution = rpomdp.solve(model, time_limit=3, **accuracy(method, 1e-12))
    assert solution.status in ("precision_limit", "converged")
    value = model.start @ reference.mdp_values(reference.dense(model))
    assert solution.lower <= value <= solution.upper
