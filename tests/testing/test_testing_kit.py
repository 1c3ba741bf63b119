"""Each check passes on a right answer and fails on a wrong one."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from rpomdp.model.analysis import terminal_states
from rpomdp.model.pomdp import POMDP
from rpomdp.worlds.builtins import BUILTINS
from tests import reference

TIGER = BUILTINS["tiger"]()
TIGER_VALUE = 19.3714


@pytest.mark.parametrize(
    "feature",
    [
        lambda m: m.values == "cost" and m.rewards.min() < 0,
        lambda m: m.n_states > 1 and len(terminal_states(m)),
        lambda m: m.observations_depend_on_previous_state,
        lambda m: m.n_states > 2 and len(m.dynamics.target) == m.rewards.size * m.n_states,
        lambda m: m.visible is not None and m.visible.any(),
        lambda m: m.rewards.max() > 1e8,
    ],
)
def test_strategies_reach_each_kind_of_model(feature):
    drawn = testing.models(visible=None, reward_scale=st.sampled_from([1, 1e9]))
    search = settings(max_examples=200, phases=[Phase.generate])
    assert feature(find(drawn, feature, settings=search))


@given(testing.region_systems(5), st.data())
def test_region_systems_and_beliefs(regions, data):
    assert set().union(*regions) == set(range(5))
    assert sum(set(one) <= set(other) for one in regions for other in regions) == len(regions)
    belief = data.draw(testing.beliefs(5, regions[0]))
    assert belief[regions[0]].sum() == pytest.approx(1) == belief.sum()


@pytest.mark.parametrize(("factor", "message"), [(2, "sum to 2"), (1 + 1e-6, "packed again")])
def test_check_model(factor, message):
    model = BUILTINS["tiger"]()
    model.dynamics.probability[0] *= factor
    with pytest.raises(AssertionError, match=message):
        testing.check_model(model)


def test_check_belief_update():
    with pytest.raises(AssertionError, match=r"'open-left'.*Bayes' rule gives"):
        testing.check_belief_update(TIGER, lambda belief, action, observation: belief)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([0, 1], "loses"),
        ([0, 1, 2, 2], "needless"),
        ([0, 1, 2, 3], "needless"),
        ([0, 1, 2, 4], "needless"),
        ([], "no vector"),
    ],
)
def test_check_purge(scale, rows, message):
    vectors = scale * np.array([[8, 0], [0, 8], [6, 6], [7, 3], [1, 7]])
    testing.check_purge(vectors, vectors[:3])
    testing.check_purge(vectors, vectors[:2], tolerance=2 * scale)
    with pytest.raises(AssertionError, match=message):
        testing.check_purge(vectors, vectors[rows])
    with pytest.raises(AssertionError, match="not among"):
        testing.check_purge(vectors, vectors[:3] + scale)


@pytest.mark.parametrize("values", ["reward", "cost"])
def test_check_residual(values):
    problem = reference.dense(TIGER)
    sign = 1 if values == "reward" else -1
    model = POMDP(problem.T, problem.O, sign * problem.R, 0.95, values=values)
    sets = reference.value_iteration(problem, 1)
    # A backup gains most where listening and opening tie, at a value of -1.
    true = reference.backup(problem, sets, [0.9, 0.1]) + 1
    solution = SimpleNamespace(regions=[[0, 1]], vectors=lambda r: sign * sets[r], residual=true)
    testing.check_residual(model, solution)
    solution.residual = 0.9 * true
    with pytest.raises(AssertionError, match="one backup moves"):
        testing.check_residual(model, solution)


@given(testing.models(), st.data())
def test_check_bounds_pins_the_value_of_a_short_horizon(model, data):
    regions = data.draw(st.none() | testing.region_systems(model))
    value = model.sign * reference.tree_value(reference.dense(model), model.start, 2, regions)
    testing.check_bounds(model, value, value, regions=regions, horizon=2)
    with pytest.raises(AssertionError, match="above the true value"):
        testing.check_bounds(model, value + 1e-5, np.inf, regions=regions, horizon=2)
    with pytest.raises(AssertionError, match="below the true value"):
        testing.check_bounds(model, -np.inf, value - 1e-5, regions=regions, horizon=2)


def test_check_bounds_without_a_horizon():
    testing.check_bounds(TIGER, TIGER_VALUE, TIGER_VALUE)
    testing.check_bounds(TIGER, 200, 200, regions=[[0], [1]], known_start=True)
    for lower, upper in [(180, 200), (-30, -19), (20, 19)]:
        with pytest.raises(AssertionError, match="bound"):
            testing.check_bounds(TIGER, lower, upper)


def test_check_bounds_tells_the_agent_what_is_visible():
    seen = POMDP(*reference.dense(TIGER), visible=[0, 1])
    testing.check_bounds(seen, 19.5, 19.5, horizon=2)


def test_check_oracle_never_lowers_value():
    def solver(loss):
        def solve(model, regions, horizon):
            problem = reference.dense(model)
            return SimpleNamespace(
                value=lambda b: reference.tree_value(problem, b, horizon, regions) - loss
            )

        return solve

    testing.check_oracle_never_lowers_value(TIGER, [[0], [1]], solve=solver(1), samples=2)
    testing.check_oracle_never_lowers_value(TIGER, [[0, 1]], solve=solver(0), samples=2)
    with pytest.raises(AssertionError, match="with the oracle"):
        testing.check_oracle_never_lowers_value(TIGER, [[0, 1]], solve=solver(1e-4))


def test_check_agent_earns():
    def always_listen(model, solution, steps, **options):
        return SimpleNamespace(mean=-(1 - 0.95**steps) / 0.05, stderr=0.0)

    testing.check_agent_earns(TIGER, SimpleNamespace(lower=-20), simulate=always_listen)
    with pytest.raises(AssertionError, match="worse than the promised -19"):
        testing.check_agent_earns(TIGER, SimpleNamespace(lower=-19), simulate=always_listen)


@given(testing.models(max_states=3), st.data())
def test_check_residual_backs_up_with_the_oracle(model, data):
    problem, regions = reference.dense(model), data.draw(testing.region_systems(model))
    sets, corners = [problem.R[:, region] for region in regions], np.eye(model.n_states)
    at_corners = max(
        abs(reference.backup(problem, sets, corner, regions) - (problem.R @ corner).max())
        for corner in corners
    )
    solution = SimpleNamespace(regions=regions, vectors=lambda r: model.sign * sets[r])
    solution.residual = model.discount * np.abs(problem.R).max()
    testing.check_residual(model, solution, samples=5)
    solution.residual = at_corners - 1e-6
    with pytest.raises(AssertionError, match="one backup moves"):
        testing.check_residual(model, solution, samples=5)


def test_check_invariance_fails_on_a_solver_that_depends_on_the_scale():
    def rounding(model, gap):
        plan = rpomdp.plan(model, gap=gap)
        plan.lower, plan.upper = plan.lower + 10, plan.upper + 10
        return plan

    def stalling(model, gap):
        return rpomdp.plan(model, gap=gap, time_limit=None if model.n_states == 2 else 0)

    tiger = rpomdp.load("tiger")
    with pytest.raises(AssertionError, match=r"scaling .* moves the bounds"):
        for seed in range(5):
            testing.check_invariance(tiger, rounding, seed=seed)
    with pytest.raises(AssertionError, match=r"unreachable .* converged into time_limit"):
        testing.check_invariance(tiger, stalling)


@pytest.mark.parametrize(
    "extreme",
    [
        lambda model: 0 < model.start.min() < 1e-308,
        lambda model: model.dynamics.probability.min() < 1e-308,
        lambda model: model.dynamics.likelihood.min() < 1e-308,
        lambda model: 0 < np.abs(model.rewards).max() < 1e-10,
        lambda model: np.abs(model.rewards).max() > 1e12,
        lambda model: model.rewards.any() and not (model.sign * model.rewards).max(axis=0).any(),
    ],
)
def test_models_reach_the_extremes(extreme):
    quick = settings(max_examples=500, phases=[Phase.generate])
    assert extreme(find(testing.models(extreme_rewards=None), extreme, settings=quick))
