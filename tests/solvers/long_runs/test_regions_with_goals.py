"""The region-observable approximation at a discount of 1."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import rpomdp
from rpomdp import ModelError, OptionError
from rpomdp.testing import goal_models
from tests import reference
from tests.goals import best_of_random_controllers, goal_model, own_bounds, value_if_known

QUICK = {"gap": 1e-3, "time_limit": 0.3, "threads": 1}


def solved(model, **options):
    """None if the cost is infinite."""
    try:
        return rpomdp.solve(model, **QUICK | options)
    except ModelError as error:
        assert "cannot surely be reached" in str(error) or "cannot tell" in str(error)
        return None


def with_reports(model, regions):
    """The paper's model, in which the oracle's report is part of the observation."""
    tables = reference.outcomes(reference.dense(model), regions)
    signals = sorted({signal for table in tables for signal in table})
    none = np.zeros((model.n_states,) * 2)
    joint = np.array([[table.get(z, none) for z in signals] for table in tables])
    joint = joint.transpose(0, 2, 3, 1)
    moves = joint.sum(axis=3)
    kept = ("values", "visible", "available", "terminal", "must_terminate")
    return rpomdp.POMDP(
        moves,
        joint / np.where(moves > 0, moves, 1)[..., None],
        model.rewards,
        1.0,
        model.start,
        **{key: getattr(model, key) for key in kept},
    )


def run_with_oracle(solution, rng, known, steps=300):
    """The return and the last state of one trial of the solution's own agent."""
    model, total = solution.model, 0.0
    chances, regions = reference.joint(reference.dense(model)), [list(r) for r in solution.regions]
    state = int(rng.choice(model.n_states, p=model.start))
    label = None if model.visible is None else int(model.visible[state])
    agent = solution.agent(state if known else None, visible=label)
    while not model.terminal[state] and agent.steps < steps:
        action = agent.act()
        table = chances[action, state]
        total += model.rewards[action, state]
        state, seen = divmod(int(rng.choice(table.size, p=table.ravel())), table.shape[1])
        agent.observe(action, seen, region=reference.oracle(regions, table[:, seen], state))
    return total, state


@given(goal_models(max_states=5, extreme_numbers=None))
def test_radius_0_is_the_mdp(model):
    value = value_if_known(model)
    scale = np.abs(model.rewards).max() or 1.0
    if (solution := solved(model, radius=0, gap=max(1e-3 * scale, 1e-10))) is None:
        assert value == -np.inf
        return
    lower, upper = own_bounds(solution)
    assert (
        solution.status == "converged" and lower - 1e-12 * scale <= value <= upper + 1e-12 * scale
    )


@given(goal_models(), st.data())
def test_any_regions_give_the_value_with_their_oracle(model, data):
    n = model.n_states
    some = st.lists(st.lists(st.integers(0, n - 1), min_size=2), min_size=1, max_size=3)
    options = data.draw(
        st.sampled_from([{"radius": 1}, {"radius": 2}, {"regions": [range(n)]}])
        | some.map(lambda regions: {"regions": regions + [[s] for s in range(n)]})
    )
    solution = solved(model, **options)
    regions = rpomdp.solve(model, horizon=1, **options).regions
    told = with_reports(model, regions)
    starts = np.flatnonzero(model.start)
    found = sum(model.start[s] * best_of_random_controllers(told.with_start(s), 30) for s in starts)
    if solution is None:
        assert found == -np.inf
        return
    lower, upper = own_bounds(solution)
    assert found <= upper + 1e-9 and lower <= value_if_known(model) + 1e-9
    assert lower - 1e-9 <= model.sign * solution.known_start_value <= upper + 1e-9
    plan = rpomdp.plan(told, known_start=True, proved_only=True, **QUICK)
    assert solution.lower <= plan.upper and plan.lower <= solution.upper
    if math.isfinite(solution.value()):
        plan = rpomdp.plan(told, proved_only=True, **QUICK)
        assert solution.start_lower <= plan.upper and plan.lower <= solution.start_upper

    for known, promised in ((True, lower), (False, model.sign * solution.value())):
        if math.isfinite(promised):
            run = rpomdp.simulate(
                model, solution, oracle=True, known_start=known, steps=1500, trials=300, threads=1
            )
            assert model.sign * run.mean >= promised - 5 * run.stderr - 0.03
            assert not (model.must_terminate and run.unfinished)
            if model.must_terminate:
                end = run_with_oracle(solution, np.random.default_rng(0), known, 5000)[1]
                assert model.terminal[end]


def scattering(seed, objective):
    """The start scatters the agent, and then moves are certain and sights are certain or blank.

    So there are few beliefs. The last state is the goal, and the one before it may be a trap.
    """
    rng = np.random.default_rng(seed)
    n, actions = rng.integers(5, 9), rng.integers(2, 4)
    moves = np.eye(n)[rng.integers(1, n, (actions, n))]
    moves[:, 0] = np.append(0, rng.multinomial(4, np.full(n - 1, 1 / (n - 1))) / 4)
    if rng.random() < 0.5:
        moves[:, -2] = np.eye(n)[-2]
    sights = np.eye(2)[(rng.random((actions, n)) < 0.15).astype(int)]
    costs, arriving = rng.integers(0, 3, (actions, n)), moves[:, :, -1]
    return rpomdp.POMDP(
        moves,
        sights,
        {"chance": arriving, "mixed": 5 * arriving - costs}.get(objective, costs),
        1.0,
        {0: 0.75, 1: 0.25},
        values="cost" if "cost" in objective else "reward",
        terminal=[n - 1],
        must_terminate=objective == "sure-cost",
    )


def belief_mdp_value(model, regions, start):
    """With costs negated: list the beliefs, and maximise over occupancies by one LP."""
    problem = reference.dense(model)
    tables, beliefs, number, choices = reference.outcomes(problem, regions), [start], {}, []
    for k, belief in enumerate(beliefs):
        for table, rewards in zip(tables, problem.R, strict=True):
            following = []
            for matrix in table.values():
                if mass := (after := belief @ matrix * ~model.terminal).sum():
                    if (key := (after / mass).round(9).tobytes()) not in number:
                        number[key] = len(beliefs)
                        beliefs.append(after / mass)
                    following.append((number[key], mass))
            choices.append((k, rewards @ belief, following))
    resting = set() if model.must_terminate else set(range(len(beliefs)))
    for _ in beliefs:
        resting = {k for k, pay, to in choices if not pay and all(j in resting for j, _ in to)}
    choices += [(k, 0.0, []) for k in resting]
    flows = np.zeros((len(beliefs), len(choices)))
    for column, (k, _, following) in enumerate(choices):
        flows[k, column] = 1
        for j, mass in following:
            flows[j, column] -= mass
    best = linprog([-pay for _, pay, _ in choices], A_eq=flows, b_eq=np.eye(len(beliefs))[0])
    assert best.status in (0, 2)  # solved, or no policy ends its costs
    return -np.inf if best.status else -best.fun


@pytest.mark.parametrize("objective", ["chance", "cost", "sure-cost", "mixed"])
@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_close_on_the_value_of_the_belief_mdp(seed, objective):
    model = scattering(seed, objective)
    states = list(range(model.n_states))
    for options in ({"radius": 0}, {"radius": 1}, {"radius": 2}, {"regions": [states]}):
        regions = rpomdp.solve(model, horizon=1, **options).regions
        known = np.eye(model.n_states)[:2]
        value = model.start[:2] @ [belief_mdp_value(model, regions, start) for start in known]
        if (solution := solved(model, time_limit=20, **options)) is None:
            # A free loop that the agent is never sure of may leave even the plain model undecided.
            assert value == -np.inf or (not model.must_terminate and solved(model) is None)
            continue
        lower, upper = own_bounds(solution)
        assert solution.status == "converged" and lower - 1e-9 <= value <= upper + 1e-9
        spread = model.sign * belief_mdp_value(model, regions, model.start)
        assert solution.start_lower is None or solution.start_lower <= spread + 1e-9
        assert solution.start_upper is None or solution.start_upper >= spread - 1e-9


def corridor(objective, length=5):
    """Waiting, going back and going on are all free, and all as good. The last step may cost."""
    n, cells = length + 1, np.arange(length + 1)
    moves = [
        np.eye(n)[to] for to in (cells, np.maximum(cells - 1, 0), np.minimum(cells + 1, length))
    ]
    rewards = np.zeros((3, n))
    rewards[2, length - 1] = objective != "free"
    costs = objective != "chance"
    return rpomdp.POMDP(
        moves,
        np.ones((3, n, 1)),
        rewards,
        1.0,
        {0: 0.5, 3: 0.5},
        values="cost" if costs else "reward",
        terminal=[length],
        must_terminate=costs,
    )


@pytest.mark.parametrize("objective", ["chance", "cost", "free"])
@pytest.mark.parametrize("radius", [0, 1, 9])
def test_the_agent_does_not_waver_between_equal_actions(objective, radius):
    model = corridor(objective)
    solution = rpomdp.solve(model, radius=radius, gap=1e-3)
    assert solution.known_start_value == pytest.approx(float(objective != "free"), abs=1e-3)
    for oracle, known in ((True, True), (True, False), (False, True)):
        run = rpomdp.simulate(model, solution, oracle=oracle, known_start=known, trials=20)
        assert (run.unfinished, run.mean) == (0, objective != "free")
        assert run.trace[0, 0] in (0, 3) and tuple(run.trace[-1, :2]) == (4, 2)
    for known in (True, False):
        assert run_with_oracle(solution, np.random.default_rng(radius), known)[1] == 5
    assert rpomdp.simulate(model, solution.agent, known_start=True, trials=4).unfinished == 0


def pit(sight=1.0, start="hall"):
    """The hall leads to one of two rooms, each with its own way out and the other into a pit."""
    moves = np.zeros((3, 5, 5))
    moves[:, 0, 1:3], moves[:, 3, 3] = 0.5, 1
    moves[0, [1, 2], [4, 3]] = moves[1, [1, 2], [3, 4]] = moves[2, [1, 2], [1, 2]] = 1
    sights = np.full((3, 5, 2), 0.5)
    sights[2, 1:3] = [[sight, 1 - sight], [1 - sight, sight]]
    names = {"state_names": ["hall", "left", "right", "pit", "out"], "terminal": ["out"]}
    return rpomdp.POMDP(
        moves, sights, np.ones((3, 5)), 1.0, start, values="cost", must_terminate=True, **names
    )


ROOMS = [["pit", "out"], ["left", "right", "pit"], ["hall"]]


def test_dead_ends_are_avoided_and_cost_infinitely_much():
    solution = rpomdp.solve(pit(), regions=ROOMS, gap=1e-3)
    assert [list(region) for region in solution.regions] == [[3, 4], [1, 2, 3], [0]]
    assert solution.state_values() == pytest.approx([2, 1, 1, np.inf, 0], abs=1e-3)
    assert solution.value({"left": 0.5, "right": 0.5}) == pytest.approx(2, abs=1e-3)
    assert list(solution.q_values({"left": 0.5, "right": 0.5})[:2]) == [np.inf, np.inf]
    assert solution.vectors(1).min(axis=0) == pytest.approx([1, 1, np.inf], abs=1e-3)
    assert rpomdp.solve(pit(), radius=0, gap=1e-3).upper == pytest.approx(2, abs=1e-3)
    for oracle in (True, False):
        assert rpomdp.simulate(pit(), solution, oracle=oracle, trials=20).mean == 2
    with pytest.raises(OptionError, match="no finite value"):
        rpomdp.solve(pit(), regions=ROOMS, discount=0.5, initial=solution)


def test_an_infinite_value_names_the_models_own_states():
    with pytest.raises(ModelError, match=r"cannot surely be reached.* in state 'hall', every"):
        rpomdp.solve(pit(0.9), regions=ROOMS, gap=1e-3)
    paying = rpomdp.POMDP([np.eye(2)], np.ones((1, 2, 1)), [[0, 1]], 1.0, state_names=["a", "b"])
    with pytest.raises(OptionError, match="through state 'b' pays for ever"):
        rpomdp.solve(paying, regions=[["b"], ["a", "b"]], gap=1e-3)


def test_a_known_start_is_solved_where_the_start_belief_is_hopeless():
    solution = rpomdp.solve(pit(0.9, {"left": 0.5, "right": 0.5}), regions=ROOMS, gap=1e-3)
    assert solution.status == "converged" and solution.upper == pytest.approx(1, abs=1e-3)
    assert (solution.value(), solution.start_upper) == (np.inf, None)


@pytest.mark.parametrize("model", [pit(), goal_model(5, "chance"), goal_model(8, "sure-cost")])
def test_it_is_saved_and_resumed(model, tmp_path):
    options = {"radius": 1, "checkpoint": tmp_path / "run.npz", "resume": True}
    rough = rpomdp.solve(model, gap=10, **options)
    solution = rpomdp.solve(model, gap=1e-4, time_limit=20, **options)
    assert solution.status == "converged" and solution.history[0] == rough.history[0]
    solution.save(tmp_path / "solution.npz")
    loaded = rpomdp.load_solution(tmp_path / "solution.npz", model)
    assert (loaded.radius, loaded.upper, loaded.value()) == (1, solution.upper, solution.value())
    for oracle in (True, False):
        one, other = (
            rpomdp.simulate(model, each, oracle=oracle, trials=30, steps=50).returns
            for each in (solution, loaded)
        )
        assert np.array_equal(one, other)
    assert copy.deepcopy(loaded.agent()).act() == solution.action()
    with pytest.raises(rpomdp.SolutionError, match="other regions"):
        rpomdp.solve(model, **options | {"radius": 0, "gap": 1})


def test_tradeoff_does_not_take_waiting_for_free_for_a_saving():
    """Without the oracle, radius 0 waits for ever to be told its room."""
    stay, swap = np.eye(3), np.eye(3)[[1, 0, 2]]
    moves = [0.4 * stay + 0.6 * swap, np.eye(3)[[2, 2, 2]], np.eye(3)[[2, 2, 2]]]
    moves = np.pad(moves, ((0, 0), (0, 1), (0, 1)))
    moves[:, 3, :2] = 0.5
    costs = [[0] * 4, [1, 9, 0, 0], [9, 1, 0, 0]]
    ends = {"values": "cost", "terminal": [2], "must_terminate": True}
    model = rpomdp.POMDP(moves, np.ones((3, 4, 1)), costs, 1.0, 3, **ends)
    result = rpomdp.tradeoff(model, trials=50, time_limit=20)
    first = result.stages[0]
    assert (first.without_oracle.mean, first.without_oracle.unfinished, first.gap) == (0, 1, np.inf)
    assert first.without_oracle.steps < first.with_oracle.steps
    assert result.best.radius > 0 and result.best.solution.upper == pytest.approx(5, abs=0.01)
