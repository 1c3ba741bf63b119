"""Finite horizons against the brute-force belief tree."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from tests import reference
from tests.cases import KINDS, beliefs_in, interrupt_after, overlapping_pairs, random_model, unit

any_model = testing.models(visible=None, discount=st.sampled_from([0.9, 1.0, 0.5, 0.0]))


def assert_equals_the_tree(model, solution, slack):
    problem, regions = reference.dense(model), solution.regions
    corners = np.eye(model.n_states)
    for belief in [model.start, *(b for r in regions for b in beliefs_in(r, model.n_states, 2))]:
        q = reference.tree_q_values(problem, belief, solution.horizon, regions)
        assert model.sign * solution.q_values(belief) == pytest.approx(q, abs=slack, rel=1e-12)
        assert q[solution.action(belief)] >= q.max() - slack
        if model.visible is None or len(set(model.visible[belief > 0])) == 1:
            assert model.sign * solution.value(belief) == pytest.approx(q.max(), abs=slack)
    known = [reference.tree_value(problem, c, solution.horizon, regions) for c in corners]
    assert model.sign * solution.state_values() == pytest.approx(known, abs=slack)
    assert solution.lower <= model.sign * model.start @ known <= solution.upper


@pytest.mark.parametrize("lp", ["auto", "highs"])
@given(model=any_model, data=st.data())
def test_regional_values_equal_the_tree(lp, model, data):
    regions = data.draw(testing.region_systems(model))
    solution = rpomdp.solve(model, regions=regions, horizon=3, lp=lp, tolerance=0)
    assert (solution.status, solution.horizon) == ("horizon", 3)
    assert_equals_the_tree(model, solution, 1e-9)


@pytest.mark.parametrize("regional", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_equals_the_tree_at_the_default_tolerance(kind, regional):
    model = random_model(1, **KINDS[kind])
    regions = overlapping_pairs(model) if regional else None
    solution = rpomdp.solve(model, regions=regions, horizon=2 if model.n_observations > 3 else 3)
    assert_equals_the_tree(model, solution, 1e-5 * unit(kind))


@given(model=any_model)
def test_one_region_is_exact_and_radius_0_is_the_mdp(model):
    exact = rpomdp.solve(model, horizon=3)
    whole = rpomdp.solve(model, regions=[range(model.n_states)], horizon=3)
    assert whole.value() == exact.value()
    testing.check_bounds(model, exact.value(), exact.value(), horizon=3, tolerance=1e-4)
    values = model.sign * rpomdp.solve(model, radius=0, horizon=30, tolerance=0).state_values()
    assert values == pytest.approx(reference.mdp_values(reference.dense(model), 30), abs=1e-9)


@given(model=any_model, data=st.data())
def test_the_oracle_never_lowers_the_value(model, data):
    regions = data.draw(testing.region_systems(model))
    testing.check_oracle_never_lowers_value(model, regions, samples=2, tolerance=1e-4)


def test_the_vectors_are_those_of_the_reference():
    model = random_model(2)
    expected = reference.value_iteration(reference.dense(model), 3)[0]
    found = rpomdp.solve(model, horizon=3, tolerance=1e-9).vectors()
    assert len(found) == len(expected) > 3
    assert np.abs(found[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-12


@pytest.mark.parametrize("discount", [0.7, 1.0])
@pytest.mark.parametrize("tolerance", [0.3, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_coarse_pruning_is_paid_for_in_the_bounds(seed, tolerance, discount):
    model = random_model(seed, states=2, discount=discount)
    fine = rpomdp.solve(model, horizon=40, tolerance=1e-7)
    coarse = rpomdp.solve(model, horizon=40, tolerance=tolerance)
    assert coarse.lower <= fine.upper and fine.lower <= coarse.upper


def test_each_step_has_the_policy_of_the_steps_that_remain():
    tiger = rpomdp.load("tiger")
    solution, problem, belief = rpomdp.solve(tiger, horizon=4), reference.dense(tiger), [0.93, 0.07]
    for step in range(4):
        q = reference.tree_q_values(problem, belief, 4 - step)
        assert solution.value(belief, step) == pytest.approx(q.max())
        assert solution.action(belief, step) == q.argmax()
    assert len({solution.action(belief, step) for step in range(4)}) == 2
    assert solution.value(belief, 4) == 0
    with pytest.raises(rpomdp.OptionError, match="for 4 steps, and has no step 4"):
        solution.action(belief, 4)


def test_a_stopped_run_is_the_solution_of_a_shorter_horizon():
    model = random_model(0, discount=1.0)
    stopped = rpomdp.solve(model, horizon=10**6, tolerance=0, progress=interrupt_after(1))
    assert stopped.status == "interrupted"
    assert 1 <= stopped.horizon < 10**6
    again = rpomdp.solve(model, horizon=stopped.horizon, tolerance=0)
    assert np.array_equal(stopped.vectors(), again.vectors())


@pytest.mark.parametrize("values", ["reward", "cost"])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_initial_vectors_are_terminal_values(values, as_matrix):
    model = random_model(4, values=values)
    first = rpomdp.solve(model, horizon=2, tolerance=0)
    initial = first.vectors() if as_matrix else first
    rest = rpomdp.solve(model, horizon=2, initial=initial, tolerance=0)
    whole = rpomdp.solve(model, horizon=4, tolerance=0)
    for belief in beliefs_in(range(3), 3, 20):
        assert rest.value(belief) == pytest.approx(whole.value(belief), abs=1e-12)


def test_the_bounds_allow_for_rounding_in_large_terminal_values():
    moves = np.tile([0.1, 0.2, 0.7], (1, 3, 1))
    model = rpomdp.POMDP(moves, np.ones((1, 3, 1)), np.zeros((1, 3)), 1.0)
    terminal = [7e9, 7e9 + 1, -3e9]
    chances = model.transition_matrix(0).toarray()[0]
    exact = sum(Fraction(p) * Fraction(v) for p, v in zip(chances, terminal, strict=True))
    solution = rpomdp.solve(model, horizon=1, initial=terminal)
    assert solution.lower <= exact <= solution.upper
