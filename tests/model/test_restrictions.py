"""Available actions, terminal states, and rewards by outcome."""

import gymnasium
import numpy as np
import pytest
import scipy.sparse as sp

import rpomdp
from rpomdp import POMDP, ModelError
from rpomdp.analysis import terminal_states
from rpomdp.gym import POMDPEnv
from tests.cases import METHODS, accuracy, random_arrays

AVAILABLE = np.array([[0, 1, 0, 1], [1, 1, 1, 1], [1, 0, 1, 0]], bool)


def restricted_and_penalised(seed=0):
    moves, sights, rewards, start = random_arrays(seed, states=4)
    shared = {"discount": 0.6, "start": start, "visible": [0, 1, 0, 1]}
    penalised = POMDP(moves, sights, np.where(AVAILABLE, rewards - 5, -1e6), **shared)
    gaps = moves * AVAILABLE[:, :, None], sights, np.where(AVAILABLE, rewards - 5, np.nan)
    return POMDP(*gaps, available=AVAILABLE, **shared), penalised


@pytest.mark.parametrize("method", [*METHODS, "plan", "plan-horizon", "horizon"])
def test_every_solver_keeps_to_the_available_actions(method, tmp_path):
    model, penalised = restricted_and_penalised()
    horizon = 4 if "horizon" in method else None
    if "plan" in method:
        made = rpomdp.plan(model, gap=1e-5, horizon=horizon)
    else:
        made = rpomdp.solve(model, **{"horizon": 4} if horizon else accuracy(method, 1e-5))
    made.save(tmp_path / "saved.npz")
    result = rpomdp.load_solution(tmp_path / "saved.npz", model)
    expected = rpomdp.solve(penalised, horizon=horizon, epsilon=1e-6).value()
    assert result.value() == pytest.approx(expected, abs=1e-4)
    for state in range(4):
        assert result.action(state) in model.available_actions(state)
        assert AVAILABLE[result.vector_actions(state % 2), state].all()
        assert np.array_equal(np.isfinite(result.q_values(state)), AVAILABLE[:, state])
    states, actions, _ = rpomdp.simulate(model, result, trials=1).trace.T
    assert AVAILABLE[actions, states].all()
    with pytest.raises(ModelError, match="action 0 is not available in state"):
        result.agent(visible=0).observe(0, 0, visible=0)
    with pytest.raises(rpomdp.BeliefError, match="visible="):
        result.action()


def test_availability_must_follow_from_what_is_visible():
    arrays = (*random_arrays(0, states=4)[:3], 0.9)
    with pytest.raises(ModelError, match="action 0 is available in state 1 but not in state 0"):
        POMDP(*arrays, available=AVAILABLE)
    with pytest.raises(ModelError, match="no action is available in state 1"):
        POMDP(*arrays, available=[[1, 0, 1, 0]] * 3, visible=[0, 1, 0, 1])
    with pytest.raises(ModelError, match=r"in the shape \(3, 4\)"):
        POMDP(*arrays, available=AVAILABLE.T)
    assert POMDP(*arrays, available=np.ones((3, 4))).available is None


def test_a_format_that_cannot_hold_a_restriction_refuses_it(tmp_path):
    model, penalised = restricted_and_penalised()
    assert model.difference(penalised) == "the available actions differ"
    free = POMDP([[[0, 1], [0, 0]]], [[[1], [0]]], [[0, 0]], 1, terminal=[1], must_terminate=True)
    for each, reason in ((model, "not available everywhere"), (free, "must terminate")):
        for name in ("model.pomdp", "model.pomdpx"):
            with pytest.raises(rpomdp.FormatError, match=reason):
                rpomdp.save_model(each, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_environment_tells_and_enforces_the_available_actions():
    model = restricted_and_penalised()[0]
    env = gymnasium.make(type(POMDPEnv(model).spec).from_json(POMDPEnv(model).spec.to_json()))
    assert env.reset(options={"start": 0})[1]["action_mask"].tolist() == [0, 1, 1]
    with pytest.raises(ModelError, match="not available"):
        env.unwrapped.step(0)


@pytest.mark.parametrize("terminal", [["end"], [2], [False, False, True], np.arange(3) == 2])
def test_a_terminal_state_needs_no_rows(terminal, tmp_path):
    moves, sights = [[[0.5, 0, 0.5], [0, 0, 1], [0, 0, 0]]], [[[0, 1], [1, 0], [0, 0]]]
    model = POMDP(moves, sights, [[1, 2, 7]], 1, terminal=terminal, state_names=["a", "b", "end"])
    moves[0][2], sights[0][2] = [0, 0, 1], [1, 0]
    assert model.difference(POMDP(moves, sights, [[1, 2, 0]], 1)) is None
    rpomdp.save_model(model, tmp_path / "model.pomdp")
    assert terminal_states(rpomdp.load(tmp_path / "model.pomdp")).tolist() == [2]


def test_bad_terminal_states():
    arrays = (*random_arrays(0)[:3], 0.9)
    for keywords, message in [
        ({"terminal": [5]}, "no state 5"),
        ({"terminal": "end"}, "a list of states"),
        ({"terminal": [True]}, "1 flags for 3 states"),
        ({"must_terminate": True}, "at least one terminal state"),
    ]:
        with pytest.raises(ModelError, match=message):
            POMDP(*arrays, **keywords)


def test_functions_are_not_asked_about_what_cannot_happen():
    steps = {("home", "go"): "road", ("road", "go"): "end", ("road", "back"): "home"}
    model = rpomdp.from_functions(
        states=["home", "road", "end"],
        actions=["back", "go"],
        observations=["nothing", "something"],
        transition=lambda *step: steps[step],
        observation=lambda action, state: {"home": "something", "road": "something"}[state],
        reward=lambda state, action: len(steps[state, action]),
        discount=1,
        start="home",
        values="cost",
        visible={"home": 0, "road": 1}.__getitem__,
        available={"home": ["go"], "road": ["go", "back"]}.__getitem__,
        terminal=lambda state: state == "end",
    )
    assert model.visible_names == ("0", "1", "terminal") and model.available_actions("home") == [1]
    assert rpomdp.plan(model).upper == pytest.approx(7)


def test_rewards_by_outcome_are_averaged_in_every_form():
    moves, sights, plain, _ = random_arrays(0)
    full = np.random.default_rng(0).random((3, 3, 3, 2))
    means = np.einsum("ast,ato,asto->as", moves, sights, full)
    by_state = np.where(moves > 0, full[..., 0], np.nan)
    by_state_means = (moves * full[..., 0]).sum(axis=2)
    for given, expected, averaged in [
        (full, means, True),
        (by_state, by_state_means, True),
        ([sp.csr_array(matrix) for matrix in full[..., 0]], by_state_means, True),
        (full[:1, :1, :, :1], moves @ full[0, 0, :, 0], True),
        (plain[:, :, None], plain, False),
        (sp.csr_array(plain), plain, False),
    ]:
        model = POMDP(moves, sights, given, 0.9)
        assert model.rewards == pytest.approx(expected) and model.rewards_averaged == averaged
    for reward, expected in [
        (lambda s, a, t, o: full[a, s, t, o], means),
        (lambda s, a, t: by_state[a, s, t], by_state_means),
        (lambda s, a, t=None: plain[a, s], plain),
    ]:
        model = rpomdp.from_functions(
            states=range(3),
            actions=range(3),
            observations=range(2),
            transition=lambda s, a: dict(enumerate(moves[a, s])),
            observation=lambda a, t: dict(enumerate(sights[a, t])),
            reward=reward,
            discount=0.9,
        )
        assert model.rewards == pytest.approx(expected)
        assert model.rewards_averaged == (expected is not plain)
    with pytest.raises(ModelError, match=r"next state\] \(3, 3, 3\)"):
        POMDP(moves, sights, full[:, :2], 0.9)
    with pytest.raises(ModelError, match="2 matrices for 3 actions"):
        POMDP(moves, sights, [sp.eye_array(3)] * 2, 0.9)
