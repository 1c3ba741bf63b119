"""A controller for no horizon, valued for one and made a part of the plan."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from rpomdp.solvers.search.planner import Planner
from rpomdp.solvers.valuing import deadline, stepwise
from tests.controllers import halt_after
from tests.solvers.search.test_horizons import assert_sound
from tests.solvers.search.test_regional_vectors import force_large_model_paths


def value_after(patch, steps):
    """The search by steps only begins, and the other is valued after so many."""

    def step(self):
        while not self.is_searching:
            Planner.step(self)
        endless = self._endless_planner()
        for _ in range(2 + steps):
            endless.step()
        self._value(endless)
        self._publish_valued()
        self.problem.run.halt("interrupted")

    patch.setattr(deadline.DeadlinePlanner, "step", step)
    patch.setattr("rpomdp.solvers.plan.begin", lambda planner, _: Planner.step(planner))


def with_rewards_from_zero(model):
    shifted = np.abs(model.rewards) * (np.arange(model.n_states) > 0)
    moves = [model.transition_matrix(a) for a in range(model.n_actions)]
    sights = np.random.default_rng(0).dirichlet([0.3] * 3, (model.n_actions, model.n_states))
    return rpomdp.POMDP(moves, sights, shifted, model.discount, model.start, visible=model.visible)


@given(
    model=testing.models().map(with_rewards_from_zero),
    horizon=st.integers(1, 3),
    discount=st.sampled_from([0.5, 1.0]),
    regional=st.booleans(),
    stale=st.sampled_from([0.0, 0.3]),
)
def test_the_agent_earns_the_bound_down_every_branch(model, horizon, discount, regional, stale):
    with pytest.MonkeyPatch.context() as patch:
        value_after(patch, 4)
        patch.setattr(stepwise, "_STALE", stale)
        if regional:
            force_large_model_paths(patch)
        plan = rpomdp.plan(model, horizon=horizon, discount=discount, gap=0, proved_only=True)
    assert_sound(plan, np.zeros((1, model.n_states)))


def test_it_bounds_a_long_horizon_and_is_saved_and_resumed(tmp_path, monkeypatch):
    model, path = rpomdp.office(rpomdp.generate_map(60)), tmp_path / "run.npz"
    options = {"horizon": 20, "known_start": True, "proved_only": True, "checkpoint": path}
    with pytest.MonkeyPatch.context() as patch:
        value_after(patch, 40)
        plan = rpomdp.plan(model, **options)
    assert plan.lower > 0.7 * plan.upper  # the nodes for each step are still the blind ones
    assert plan.lower <= plan.known_start_value
    runs = [
        rpomdp.simulate(model, each, trials=2000) for each in (plan, rpomdp.load_solution(path))
    ]
    assert np.array_equal(runs[0].returns, runs[1].returns)
    assert runs[0].mean > plan.lower - 4 * runs[0].stderr
    halt_after(monkeypatch, 3)
    resumed = rpomdp.plan(model, resume=True, **options)
    assert plan.lower <= resumed.lower <= resumed.known_start_value


def test_the_second_search_starts_by_itself_and_its_controller_is_valued(monkeypatch):
    valued, found = stepwise.valued, []

    def noting(search, *arguments):
        found.append(valued(search, *arguments))
        search.run.halt("interrupted")
        return found[-1]

    monkeypatch.setattr(deadline, "valued", noting)
    monkeypatch.setattr(deadline, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(deadline, "_LEADING", 1e9)
    model = rpomdp.office(rpomdp.generate_map(60))
    plan = rpomdp.plan(model, horizon=40, known_start=True, proved_only=True)
    assert plan.lower == pytest.approx(found[0][1]) and plan.lower > 0.8 * plan.upper
