"""Simulated returns, and the simulator's agreement with the agents."""

import dataclasses
import math

import numpy as np
import pytest

import rpomdp
from tests import reference
from tests.cases import KINDS, overlapping_pairs, random_model, unit


@pytest.mark.parametrize("known_start", [False, True])
@pytest.mark.parametrize("horizon", [4, None])
@pytest.mark.parametrize("kind", ["plain", "costs", "absorbing", "previous-state", "visible"])
def test_returns_with_the_oracle_match_the_solved_value(kind, horizon, known_start):
    model = random_model(1, **KINDS[kind])
    solution = rpomdp.solve(model, regions=overlapping_pairs(model), horizon=horizon, epsilon=1e-5)
    result = rpomdp.simulate(model, solution, trials=4000, oracle=True, known_start=known_start)
    value = solution.known_start_value if known_start else solution.value()
    assert result.mean == pytest.approx(value, abs=4 * result.stderr + 1e-3)


def replay(model, solution, seed, steps, known_start=False):
    """Feed a simulated trial to an agent, which must act as the simulator did."""
    result = rpomdp.simulate(
        model, solution, trials=1, steps=steps, seed=seed, known_start=known_start, threads=1
    )
    trace, earned = result.trace.tolist(), 0.0

    def told(state):
        return {} if model.visible is None else {"visible": model.visible[state]}

    for step, (state, action, _) in enumerate(trace):
        if step == 0:
            agent = solution.agent(state if known_start else None, **told(state))
        else:
            agent.observe(*trace[step - 1][1:], **told(state))
        assert agent.act() == action, f"step {step} of seed {seed}"
        if not isinstance(solution, rpomdp.Plan):
            assert solution.action(agent.belief, step) == action
        earned += model.discount**step * model.rewards[action, state]
    assert result.mean == pytest.approx(earned, rel=1e-12)


@pytest.mark.parametrize("policy", ["exact", "regional", "finite", "plan"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_simulator_acts_as_the_agent_does(kind, policy):
    model, size = random_model(1, **KINDS[kind]), 1e-3 * unit(kind)
    if policy == "plan":
        solution = rpomdp.plan(model, gap=size, time_limit=1)
    else:
        regions = None if policy == "exact" else overlapping_pairs(model)
        horizon = 6 if policy == "finite" else None
        solution = rpomdp.solve(model, regions=regions, horizon=horizon, epsilon=size)
    for seed in range(4):
        replay(model, solution, seed, 25, known_start=seed == 0)


@pytest.mark.parametrize("name", ["office-a", "office-b-noisy"])
def test_the_simulator_acts_as_the_agent_does_among_many_small_masses(name):
    model = rpomdp.load(name)
    solution = rpomdp.solve(model, radius=1, epsilon=0.01)
    for seed in range(6):
        replay(model, solution, seed, 60, known_start=seed % 2)


def test_the_simulator_acts_as_the_agent_does_with_many_actions():
    model = random_model(0, actions=70)
    replay(model, rpomdp.solve(model, radius=0), 0, 40)


def test_outcomes_are_drawn_with_their_probabilities():
    model = random_model(0, actions=1, observations=3, previous_state=True, discount=0.9)
    solution, counts = rpomdp.solve(model), np.zeros((3, 3, 3))
    for seed in range(20):
        states, _, seen = rpomdp.simulate(model, solution, trials=1, steps=1000, seed=seed).trace.T
        np.add.at(counts, (states[:-1], states[1:], seen[:-1]), 1)
    expected = counts.sum(axis=(1, 2), keepdims=True) * reference.joint(reference.dense(model))[0]
    assert (np.abs(counts - expected) <= 5 * np.sqrt(expected)).all()


def test_the_seed_fixes_the_trials_and_the_figures_describe_them():
    model = random_model(0)
    solution = rpomdp.solve(model)
    few, many, other = (
        rpomdp.simulate(model, solution, trials=n, seed=s) for n, s in [(9, 1), (50, 1), (50, 2)]
    )
    assert np.array_equal(few.returns, many.returns[:9])
    assert not set(many.returns) & set(other.returns)
    assert many.mean == pytest.approx(many.returns.mean())
    assert many.stderr == pytest.approx(many.returns.std(ddof=1) / math.sqrt(50))
    assert (many.trials, many.status, many.unfinished) == (50, "complete", 1.0)
    assert "over 50 trials, 100% unfinished at step 19" in repr(many)
    assert "over 50 trials, all finished" in repr(dataclasses.replace(many, unfinished=0.0))
    assert "0.1% unfinished" in repr(dataclasses.replace(many, unfinished=0.001))


def test_trials_end_in_an_absorbing_state_or_at_the_horizon():
    office = rpomdp.office("R-o-G")
    solution = rpomdp.solve(office, radius=0)
    assert rpomdp.simulate(office, solution, oracle=True).unfinished == 0
    assert 0 < rpomdp.simulate(office, solution, known_start=True, steps=2).unfinished < 1
    short = rpomdp.simulate(office, rpomdp.solve(office, radius=0, horizon=2), steps=50)
    assert (short.steps, short.unfinished) == (2, 0)


def corridor(discount, values="reward"):
    """Three steps lead to an absorbing state. The first pays 1, and the others nothing."""
    moves = [np.eye(4)[[1, 2, 3, 3]]]
    sights, start = np.ones((1, 4, 1)), [1, 0, 0, 0]
    return rpomdp.POMDP(moves, sights, [[1, 0, 0, 0]], discount, start=start, values=values)


@pytest.mark.parametrize(("horizon", "unfinished"), [(2, 1), (3, 0), (5, 0)])
@pytest.mark.parametrize("initial", [None, [1, 2, 3, 4]])
def test_trials_that_the_horizon_cuts_off_are_unfinished(horizon, unfinished, initial):
    model = corridor(1)
    solution = rpomdp.solve(model, horizon=horizon, initial=initial)
    assert rpomdp.simulate(model, solution, trials=5).unfinished == unfinished


@pytest.mark.parametrize("values", ["reward", "cost"])
@pytest.mark.parametrize(("horizon", "expected"), [(2, 1 + 32 / 4), (6, 1 + 64 / 64)])
def test_terminal_values_are_paid_at_the_horizon(tmp_path, values, horizon, expected):
    model = corridor(0.5, values)
    rpomdp.solve(model, horizon=horizon, initial=[8, 16, 32, 64]).save(tmp_path / "s.npz")
    solution = rpomdp.load_solution(tmp_path / "s.npz")
    assert rpomdp.simulate(model, solution, trials=3).mean == solution.value() == expected
    assert rpomdp.simulate(model, solution, trials=3, steps=1).mean == 1


@pytest.mark.parametrize("given", ["matrix", "solution"])
@pytest.mark.parametrize("regional", [False, True])
@pytest.mark.parametrize("kind", ["plain", "costs", "absorbing", "visible", "visible-costs"])
def test_returns_with_terminal_values_match_the_solved_value(kind, regional, given):
    model = random_model(1, **KINDS[kind])
    regions = overlapping_pairs(model) if regional else None
    initial = 30 * np.eye(model.n_states) - 5
    if given == "solution":
        initial = rpomdp.solve(model, regions=regions, horizon=1, initial=initial)
    solution = rpomdp.solve(model, regions=regions, horizon=2, initial=initial)
    result = rpomdp.simulate(model, solution, trials=20_000, oracle=regional)
    assert result.mean == pytest.approx(solution.value(), abs=4 * result.stderr + 1e-6)


def test_terminal_values_tell_an_agent_without_the_oracle_nothing():
    model = rpomdp.POMDP([np.eye(2)], np.ones((1, 2, 1)), [[0, 0]], 1, start=[0.25, 0.75])
    solution = rpomdp.solve(model, radius=0, horizon=1, initial=8 * np.eye(2))
    assert rpomdp.simulate(model, solution, oracle=True).mean == 8
    blind = rpomdp.simulate(model, solution)
    assert blind.mean == pytest.approx(6, abs=4 * blind.stderr)


@pytest.mark.parametrize("averaged", [False, True])
def test_a_result_says_if_rewards_were_averaged(tmp_path, averaged):
    model = corridor(0.5)
    model.rewards_averaged = averaged
    rpomdp.solve(model).save(tmp_path / "s.npz")
    saved = rpomdp.load_solution(tmp_path / "s.npz")
    result = rpomdp.simulate(saved.model, saved, trials=3)
    assert result.rewards_averaged == ("mean reward" in repr(result)) == averaged


def test_a_time_limit_gives_the_trials_that_were_completed():
    tiger = rpomdp.load("tiger")
    result = rpomdp.simulate(tiger, rpomdp.solve(tiger), trials=10**6, steps=1000, time_limit=0.05)
    assert result.status == "time_limit"
    assert len(result.returns) == result.trials < 10**6


def test_bad_requests_are_refused():
    model = random_model(0)
    solution = rpomdp.solve(model)
    for name, value in [("trials", 0), ("steps", 0), ("seed", -1), ("seed", 0.5)]:
        with pytest.raises(rpomdp.OptionError, match=name):
            rpomdp.simulate(model, solution, **{name: value})
    with pytest.raises(rpomdp.SolutionError, match="another model"):
        rpomdp.simulate(random_model(1), solution)
    with pytest.raises(rpomdp.OptionError, match="no oracle"):
        rpomdp.simulate(model, rpomdp.plan(model), oracle=True)
    with pytest.raises(rpomdp.OptionError, match="expected a solution"):
        rpomdp.simulate(solution, model)
