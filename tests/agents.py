"""Plans whose best agent is of a chosen kind, made in a fixed number of steps and trials."""

import contextlib
import functools
import math

import numpy as np
import pytest

import rpomdp
from rpomdp.solvers import plan as planning
from rpomdp.solvers.agents import race
from rpomdp.solvers.agents.portfolio import Portfolio
from rpomdp.solvers.search.planner import Planner
from tests.cases import random_arrays, random_model
from tests.goals import goal_model

TRIALS = 32  # of each plan's earnings
OTHER_KINDS = "priced", "qmdp"


def costly_office(discount=1.0, floor_plan="R-o-o-G"):
    """An office in which each step costs 1, and declaring the wrong place 10."""
    office = rpomdp.office(floor_plan)
    n, goal = office.n_states, office.layout.goal_state
    declaring, costs = np.eye(n), np.ones((4, n))
    declaring[goal], costs[3], costs[3, goal] = np.eye(n)[-1], 10, 0
    return rpomdp.POMDP(
        [*(office.transition_matrix(a).toarray() for a in range(3)), declaring],
        [office.observation_matrix(1)] * 4,
        costs,
        discount,
        office.start,
        values="cost",
        terminal=[n - 1],
        must_terminate=discount == 1,
    )


def _restricted():
    moves, sights, rewards, start = random_arrays(5, states=6)
    visible, available = np.arange(6) % 2, np.ones((3, 6), bool)
    available[0, visible == 1] = False
    return rpomdp.POMDP(moves, sights, rewards, 0.9, start, visible=visible, available=available)


# Each has a model and the options that it is planned with.
CASES = {
    "discount": lambda: (costly_office(0.9), {}),
    "goal": lambda: (costly_office(), {}),
    "dead-ends": lambda: (goal_model(4, "sure-cost"), {}),
    "horizon": lambda: (
        random_model(1, states=4, discount=1.0),
        {"horizon": 6, "initial": [[4, 0, 0, -2], [0, 1, 3, 0]]},
    ),
    "available": lambda: (_restricted(), {}),
    "visible": lambda: (
        random_model(2, states=6, visible=True, discount=0.9),
        {"known_start": True},
    ),
}


@contextlib.contextmanager
def winning(kind, steps=3, proof=True, unfinished=True):
    """Within it, `plan` takes so many steps of the priced search, and this kind wins its race.

    The proved search only begins. Without ``proof``, a goal problem ends before that. With
    ``unfinished`` the winner stays even if it misses a goal that it must reach.
    """
    decide = race.Race.decide

    def step(self):
        planner = self._planner
        while planner.groundwork is None or (proof and not planner.is_searching):
            planner.step()
        if self._priced is None:
            self._set_price(-math.inf)
        for _ in range(steps):
            self._priced.step()
        self._run.halt("time_limit")

    def decide_for_kind(self, *arguments):
        decide(self, *arguments)
        return kind if kind in self._entrants else "proved"

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Portfolio, "step", step)
        patch.setattr(race.Race, "decide", decide_for_kind)
        patch.setattr(race, "_MOST_TRIALS", TRIALS)
        if unfinished:
            patch.setattr(race.Race, "has_finished", lambda *_: True)
        if not proof:
            patch.setattr(planning, "_QUICK", -1.0)
            patch.setattr(Planner, "_steer", lambda *_: None)
        yield


def plan_won_by(kind, case, steps=3, proof=True, **more):
    model, options = CASES[case]()
    with winning(kind, steps, proof):
        return rpomdp.plan(model, **({"gap": 0, "threads": 1} | options | more))


shared_plan = functools.cache(plan_won_by)  # for tests that leave it as it is
