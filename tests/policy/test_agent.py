"""Running a policy step by step."""

import numpy as np
import pytest

import rpomdp
from tests.cases import random_model

either_policy = pytest.mark.parametrize("make", [rpomdp.solve, rpomdp.plan])


@either_policy
def test_the_tiger_agent_listens_twice_and_opens_the_other_door(make):
    tiger = rpomdp.load("tiger")
    agent = make(tiger).agent()
    for _ in range(2):
        assert tiger.action_names[agent.act()] == tiger.action_names[agent.act()] == "listen"
        agent.observe("listen", "tiger-left")
    assert tiger.action_names[agent.act()] == "open-right"
    assert repr(agent) == "<Agent at step 2: 97% sure of state 'tiger-left'>"


@either_policy
def test_the_belief_follows_whatever_was_done(make):
    model = random_model(0, previous_state=True)
    agent, belief = make(model).agent(), model.start
    for action, observation in np.random.default_rng(0).integers([3, 2], size=(20, 2)):
        agent.observe(action, observation)
        belief = model.update_belief(belief, action, observation)
        assert agent.belief == pytest.approx(belief)
    agent.belief[:] = 0
    assert agent.belief.sum() == pytest.approx(1)


@either_policy
def test_a_refused_observation_leaves_the_agent_as_it_was(make):
    model = rpomdp.POMDP([np.eye(2)] * 2, [np.eye(2)] * 2, np.eye(2), 0.9)
    agent = make(model).agent(1)
    with pytest.raises(rpomdp.ImpossibleObservationError, match="'0' has probability 0"):
        agent.observe(1, 0)
    for action, observation in [(2, 0), (0, 2), (-1, 0), ("wait", 0)]:
        with pytest.raises(rpomdp.ModelError):
            agent.observe(action, observation)
    assert (agent.steps, agent.act(), agent.belief.tolist()) == (0, 1, [0, 1])


@either_policy
def test_long_evidence_never_makes_a_possible_state_impossible(make):
    sights = [[[0.999, 0.001, 0], [0.001, 0.998, 0.001]]]
    agent = make(rpomdp.POMDP([np.eye(2)], sights, [[0, 1]], 0.9)).agent()
    for observation in [0] * 200 + [2]:
        agent.observe(0, observation)
    assert agent.belief.tolist() == [0, 1]


def test_a_plan_must_be_told_what_is_visible():
    moves, sights = np.full((2, 4, 4), 0.25), np.full((2, 4, 2), 0.5)
    model = rpomdp.POMDP(moves, sights, np.eye(2, 4), 0.5, visible=[0, 1, 0, 1])
    plan = rpomdp.plan(model)
    with pytest.raises(rpomdp.BeliefError, match="visible="):
        plan.agent()
    with pytest.raises(rpomdp.ImpossibleObservationError, match="rules out"):
        plan.agent(0, visible=1)
    agent = plan.agent(visible=0)
    before = agent.belief
    with pytest.raises(rpomdp.BeliefError, match="visible="):
        agent.observe(0, 0)
    with pytest.raises(rpomdp.OptionError, match="no oracle"):
        agent.observe(0, 0, region=0)
    assert agent.steps == 0
    agent.observe(0, 0, visible=1)
    assert agent.belief == pytest.approx(model.update_belief(before, 0, 0, visible=1))


def test_a_finite_policy_ends():
    agent = rpomdp.solve(rpomdp.load("tiger"), horizon=1).agent()
    agent.observe(agent.act(), 0)
    with pytest.raises(rpomdp.OptionError, match="has no step 1"):
        agent.act()


def ring(states, prize):
    """A slippery step round a ring, seen by a sensor that is right seven times in ten."""
    here = np.arange(states)
    moves = sum(p * np.eye(states)[(here + k) % states] for k, p in enumerate((0.1, 0.8, 0.1)))
    sights = np.where(np.random.default_rng(0).integers(4, size=(states, 1)) == range(4), 0.7, 0.1)
    rewards = np.ones((1, states))
    rewards[0, states // 2] = prize
    return rpomdp.POMDP([moves], [sights], rewards, 0.5, start=np.eye(states)[0])


def test_a_plans_agent_tracks_few_states_of_a_large_model_and_almost_all_the_mass():
    model = ring(2000, prize=2.0)
    agent, exact = rpomdp.plan(model).agent(), model.start
    sights, moves = model.observation_matrix(0).toarray(), model.transition_matrix(0)
    for state in range(1, 400):
        seen = int(sights[state].argmax())
        agent.observe(agent.act(), seen)
        exact = exact @ moves * sights[:, seen]
        exact /= exact.sum()
    assert np.count_nonzero(agent.belief) <= 260 < np.count_nonzero(exact)
    assert np.abs(agent.belief - exact).sum() < 1e-12


def test_a_plans_agent_keeps_a_faint_mass_where_a_state_is_worth_very_much():
    start = np.full(2000, 1e-25)
    start[0] = 1.0
    for prize, kept in [(2.0, False), (1e20, True)]:
        agent = rpomdp.plan(ring(2000, prize)).agent(start)
        agent.observe(0, 0)
        assert (agent.belief[1000] > 0) == kept
