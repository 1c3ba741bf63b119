"""Which agent a plan gives, and what stays proved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from rpomdp.solvers import plan as planning
from rpomdp.solvers.agents import portfolio, race
from rpomdp.solvers.agents.portfolio import Portfolio
from rpomdp.solvers.search.planner import Planner
from tests.agents import costly_office, winning
from tests.controllers import assert_the_controller_earns_its_vectors
from tests.goals import controller_earns, own_bounds


def race_after(patch, steps, priced_steps=3, trials=16):
    """So many steps of each search, and then real races of so many trials, however long."""

    def step(self):
        while not self._planner.is_searching:
            self._planner.step()
        for _ in range(steps):
            self._planner.step()
        self._set_price(-np.inf)
        for _ in range(priced_steps):
            self._priced.step()
        self._run.halt("time_limit")

    patch.setattr(Portfolio, "step", step)
    patch.setattr(race, "_MOST_TRIALS", trials)
    patch.setattr(portfolio, "_SHORTEST_RACE", 60.0)
    patch.setattr(portfolio, "_LONGEST_RACE", 60.0)


@given(model=testing.models(), steps=st.sampled_from([0, 2, 9]), known_start=st.booleans())
def test_the_proved_agent_earns_its_bound_whenever_a_run_stops(model, steps, known_start):
    model = model.with_discount(min(model.discount, 0.9))
    with pytest.MonkeyPatch.context() as patch:
        race_after(patch, steps)
        plan = rpomdp.plan(model, gap=0, known_start=known_start)
    assert (plan.proved.lower, plan.proved.upper) == (plan.lower, plan.upper)
    assert plan.proved.agent_kind == "proved"
    assert_the_controller_earns_its_vectors(plan.proved, 1e-7 * np.abs(model.rewards).max())


@given(model=testing.goal_models(extreme_numbers=None), steps=st.sampled_from([0, 2, 9]))
def test_so_it_does_with_a_goal_and_another_agent_has_finished_every_trial(model, steps):
    with pytest.MonkeyPatch.context() as patch:
        race_after(patch, steps)
        try:
            plan = rpomdp.plan(model, gap=0)
        except rpomdp.ModelError:
            return
    earned = controller_earns(plan.proved, False)
    assert own_bounds(plan)[0] <= earned + 1e-9 * (np.abs(model.rewards).max() + abs(earned))
    if model.must_terminate and plan.agent_kind != "proved":
        assert plan.earnings.unfinished == 0


def test_the_priced_agent_wins_where_the_proof_is_loose(monkeypatch):
    race_after(monkeypatch, 0, priced_steps=12, trials=64)
    plan = rpomdp.plan(costly_office(), known_start=True)
    assert plan.agent_kind == "priced" and plan.earnings.unfinished == 0
    assert plan.lower < plan.earnings.estimate < plan.proved.earnings.estimate / 2


def test_qmdp_wins_where_nothing_was_searched(monkeypatch):
    race_after(monkeypatch, 0, priced_steps=0, trials=64)
    monkeypatch.setattr(Portfolio, "_set_price", lambda *_: None)
    plan = rpomdp.plan(rpomdp.load("tiger"))
    assert plan.agent_kind == "qmdp" and plan.lower < -19 and plan.earnings.estimate > 0


def test_a_winner_that_fails_to_finish_its_fresh_trials_gives_way():
    with winning("qmdp", unfinished=False):  # it never declares the goal
        plan = rpomdp.plan(costly_office())
    assert plan.agent_kind == "proved"


@pytest.mark.parametrize(
    ("leads", "is_clear"),
    [
        ([1.0] * 8, True),
        ([1.0] * 4, False),
        ([0.0] * 64, False),
        ([1.0, -1.0] * 32, False),
        ([1.0] * 63 + [1e6], True),
        ([1.0] * 63 + [-1e6], False),
    ],
)
def test_a_lead_is_clear_only_if_chance_would_seldom_give_it(leads, is_clear):
    assert race.is_clear_lead(np.array(leads)) == is_clear


@pytest.mark.parametrize("horizon", [None, 5])
def test_a_limit_that_comes_before_the_first_bounds_still_gives_an_agent(monkeypatch, horizon):
    def too_slow(self):
        while True:
            self.problem.run.check()

    monkeypatch.setattr(planning, "GRACE", 0.2)
    monkeypatch.setattr(Planner, "first_bounds", too_slow)
    plan = rpomdp.plan(costly_office(), horizon=horizon, time_limit=0.01)
    assert (plan.status, plan.upper) == ("time_limit", np.inf) and plan.agent().act() >= 0
    assert plan.earnings is None or 0 < plan.earnings.mean < 1e6
    assert "no upper bound is proved yet" in plan.advice
    with pytest.raises(rpomdp.OptionError, match="before any bound"):
        rpomdp.plan(costly_office(), horizon=horizon, time_limit=0.01, proved_only=True)


def test_a_priced_agent_that_is_lost_does_not_dither_as_qmdp_does(monkeypatch):
    """Its search has made a node or two, so that nearly every belief finds only the oracle's."""
    monkeypatch.setattr("rpomdp.solvers.search.guided.GuidedTrials._trials_per_job", lambda _: 1)
    monkeypatch.setattr("rpomdp.solvers.search.guided._FIRST_DEPTH", 1)
    monkeypatch.setattr(race, "step_limit", lambda *_: 50)
    model, shares = rpomdp.worlds.costly_office(20), []
    for kind in ("priced", "qmdp"):
        with winning(kind, steps=1):
            plan = rpomdp.plan(model)
        shares.append(rpomdp.simulate(model, plan, trials=100, steps=1000).unfinished)
    assert shares[0] < shares[1] / 2
