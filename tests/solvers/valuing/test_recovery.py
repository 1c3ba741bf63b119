"""A controller that was found with a price on giving up, and then closed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from rpomdp.solvers.search import lower_search
from rpomdp.solvers.search.planner import Planner
from rpomdp.solvers.valuing import goal
from rpomdp.solvers.valuing.recovery import Recovery
from tests.agents import costly_office
from tests.controllers import halt_after
from tests.goals import controller_earns, own_bounds


def recover_at_once(patch, work=50_000):
    """Whatever the first policy costs. Returns a list that gets each closed controller."""
    closed, begin_again = [], Planner.begin_again

    def noting(self, controller):
        closed.append(begin_again(self, controller))
        if closed[-1]:
            self.problem.run.halt("interrupted")
        return closed[-1]

    patch.setattr(Planner, "begin_again", noting)
    patch.setattr(goal, "FIRST_SECONDS", 0.0)
    patch.setattr(goal, "POOR", 1e-30)
    patch.setattr(goal, "TRY_WORK", work)
    patch.setattr(lower_search, "SHORTEST_ROUND", work)
    step = goal.GoalPlanner.step

    def tries_first(self):
        if self._tries is not None and self.is_searching:
            self._credit = 1.0
        elif self.is_searching:
            self.problem.run.halt("interrupted")
        step(self)

    patch.setattr(goal.GoalPlanner, "step", tries_first)
    patch.setattr("rpomdp.solvers.plan._QUICK", -1.0)
    return closed


@given(model=testing.goal_models(extreme_numbers=None), known_start=st.booleans())
def test_the_closed_controller_earns_its_bound(model, known_start):
    with pytest.MonkeyPatch.context() as patch:
        recover_at_once(patch)
        halt_after(patch, 3)
        try:
            plan = rpomdp.plan(model, gap=0, known_start=known_start, proved_only=True)
        except rpomdp.ModelError:
            return
    (lower, upper), earned = own_bounds(plan), controller_earns(plan, known_start)
    slack = 1e-9 * (np.abs(model.rewards).max() + abs(earned))
    assert -np.inf < lower <= earned + slack <= upper + 2 * slack


@pytest.mark.parametrize("known_start", [False, True])
def test_it_takes_the_place_of_a_dear_first_policy_and_is_saved(monkeypatch, tmp_path, known_start):
    model = costly_office(floor_plan="R-o-G")
    options = {"known_start": known_start, "proved_only": True, "checkpoint": tmp_path / "run.npz"}
    with pytest.MonkeyPatch.context() as patch:
        closed = recover_at_once(patch, 300_000)
        plan = rpomdp.plan(model, **options)
    first = next(moment.upper for moment in plan.history if moment.upper is not None)
    assert closed[-1] and plan.upper < first / 2
    assert plan.lower <= -controller_earns(plan, known_start) <= plan.upper
    halt_after(monkeypatch, 5)
    resumed = rpomdp.plan(model, resume=True, **options)
    assert plan.lower - 1e-9 <= resumed.lower <= resumed.upper < plan.upper


def test_a_controller_that_gives_up_at_once_proves_nothing(monkeypatch):
    """Its restart takes no step, and so would pass the check with a cost of 0."""
    closed = recover_at_once(monkeypatch)

    def idle(self):
        self.work += goal.TRY_WORK

    monkeypatch.setattr(Recovery, "step", idle)
    plan = rpomdp.plan(costly_office(), proved_only=True)
    assert not closed and plan.upper > plan.lower > 1
