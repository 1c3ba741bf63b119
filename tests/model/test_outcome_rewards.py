"""Rewards that vary with the outcome are kept, paid and written."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.sparse import csr_array

import rpomdp
from rpomdp.common import limits
from rpomdp.errors import ModelWarning, SolutionError
from rpomdp.model import averaging
from rpomdp.model.pomdp import reward_of

A, S, O = 2, 4, 3  # noqa: E741


def tables(seed=0):
    random = np.random.default_rng(seed)
    moves, sights = (random.random((A, S, n)) * (random.random((A, S, n)) < 0.7) for n in (S, O))
    moves[..., 1] += 0.2
    sights[..., 2] += 0.2
    rewards = random.integers(-2, 3, (A, S, S, O)) * 1.5
    return moves / moves.sum(-1, keepdims=True), sights / sights.sum(-1, keepdims=True), rewards


def paid(model):
    """By (action, state, next state, observation), for all that are possible."""
    dynamics, found = model.dynamics, {}
    for a, s in np.ndindex(model.rewards.shape):
        for k in range(*dynamics.row_start[a * model.n_states + s :][:2]):
            end, sensor = int(dynamics.target[k]), dynamics.sensor[k]
            for o in dynamics.observation[slice(*dynamics.sensor_start[sensor:][:2])].tolist():
                found[a, s, end, o] = reward_of(model, a, s, end, o)
    return found


def assert_pays(model, rewards):
    found, table = paid(model), np.broadcast_to(rewards, (A, S, S, O))
    assert found == {outcome: table[outcome] for outcome in found}


def written(model, path):
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        rpomdp.save_model(model, path)
    return rpomdp.load(path)


SHAPES = [np.s_[:], np.s_[:, :1], np.s_[:, :1, :1], np.s_[..., :1], np.s_[:1, :1, :, :1]]


@pytest.mark.parametrize("part", SHAPES)
def test_arrays_keep_them_through_copies_and_files(tmp_path, monkeypatch, part):
    monkeypatch.setattr(averaging, "_BATCH", 7)
    moves, sights, rewards = tables()
    model = rpomdp.POMDP(moves, sights, rewards[part], 0.9)
    copies = [model, model.with_start(1).with_discount(0.5), pickle.loads(pickle.dumps(model))]
    with warnings.catch_warnings(action="error"):
        for suffix in ("pomdp", "pomdpx"):
            rpomdp.save_model(model, tmp_path / f"m.{suffix}")
            copies.append(rpomdp.load(tmp_path / f"m.{suffix}"))
            assert model.difference(copies[-1]) is None
    for copy in copies:
        assert copy.rewards_averaged
        assert_pays(copy, rewards[part])


def test_runs_of_equal_rows_are_told_from_those_that_differ():
    random = np.random.default_rng(9)
    for _ in range(40):
        moves = tables(int(random.integers(99)))[0]
        sights = np.array([[2, 1, 1], [2, 2, 0], [0, 2, 2]])[random.choice(3, (A, S))] / 4
        rewards = np.array([[1, 1, 1], [1, 0, 2], [1, 1, 0]])[random.choice(3, (A, S, S))]
        assert_pays(rpomdp.POMDP(moves, sights, rewards, 0.9), rewards)


def test_sparse_matrices_and_functions_keep_them():
    moves, sights, rewards = tables(1)
    matrices = [csr_array(matrix) for matrix in rewards[..., 0]]
    assert_pays(rpomdp.POMDP(moves, sights, matrices, 0.9), rewards[..., :1])
    for reward, table in [
        (lambda s, a, end: rewards[a, s, end, 0], rewards[..., :1]),
        (lambda s, a, end, o: rewards[a, s, end, o], rewards),
    ]:
        model = rpomdp.from_functions(
            states=range(S), actions=range(A), observations=range(O), discount=0.9, reward=reward,
            transition=lambda s, a: dict(enumerate(moves[a, s])),
            observation=lambda a, end: dict(enumerate(sights[a, end])),
        )  # fmt: skip
        assert_pays(model, table)


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:, :1]])
def test_restricted_rows_are_ignored(tmp_path, part):
    moves, sights, rewards = tables(2)
    rewards = np.broadcast_to(rewards[part], rewards.shape).copy()
    given, available = rewards.copy(), np.ones((A, S), bool)
    given[:, 3] = np.nan
    rewards[:, 3] = 0.0
    ending = rpomdp.POMDP(moves, sights, given, 0.9, terminal=[3])
    assert_pays(ending, rewards)
    assert_pays(written(ending, tmp_path / "m.pomdp"), rewards)
    given[0, 1], available[0, 1], rewards[0, 1] = np.nan, False, rewards[1, 1]
    model = rpomdp.POMDP(
        moves, sights, given, 0.9, terminal=[3], available=available, visible=[0, 1, 0, 0]
    )
    assert_pays(model, rewards)


def first_returns(model, policy):
    return rpomdp.simulate(model, policy, trials=300, steps=1, threads=1).returns


@pytest.mark.parametrize("suffix", ["pomdp", "pomdpx"])
@pytest.mark.parametrize("visible", [None, [0, 1, 0, 0]])
def test_a_model_that_is_restated_for_a_file_pays_the_same(tmp_path, suffix, visible):
    moves, _, rewards = tables(3)
    sights = np.random.default_rng(3).dirichlet(np.ones(O), (A, S, S))
    model = rpomdp.POMDP(moves, sights, rewards, 0.9, 0, visible=visible)
    back = written(model, tmp_path / f"m.{suffix}")
    start = int(back.start.argmax())
    assert back.rewards[:, start] == pytest.approx(model.rewards[:, 0])
    assert sorted(r for key, r in paid(back).items() if key[1] == start) == sorted(
        r for key, r in paid(model).items() if key[1] == 0
    )


def test_a_file_without_observations_averages_over_them_and_says_so(tmp_path):
    model = rpomdp.POMDP(*tables(4), 0.9, visible=range(S))
    with pytest.warns(ModelWarning, match="vary with the observation are written as their means"):
        rpomdp.save_model(model, tmp_path / "m.pomdp")
    back = rpomdp.load(tmp_path / "m.pomdp")
    assert back.rewards_averaged and back.rewards == pytest.approx(model.rewards)


def test_pomdpx_terms_add_up(tmp_path):
    moves, sights, rewards = tables(5)
    rpomdp.save_model(rpomdp.POMDP(moves, sights, rewards, 0.9), path := tmp_path / "m.pomdpx")
    more = (
        "<Func><Var>reward</Var><Parent>hidden_0</Parent><Parameter><Entry><Instance>-</Instance>"
        "<ValueTable>10 20 30 40</ValueTable></Entry></Parameter></Func></RewardFunction>"
    )
    path.write_text(path.read_text().replace("</RewardFunction>", more))
    assert_pays(rpomdp.load(path), rewards + np.array([10, 20, 30, 40])[:, None, None])


def test_every_kind_of_policy_is_paid_for_the_outcomes_that_it_met():
    moves, sights, rewards = tables(6)
    model = rpomdp.POMDP(moves, sights, rewards, 0.25)
    means = rpomdp.POMDP(moves, sights, model.rewards, 0.25)
    solution, plan = rpomdp.solve(means, threads=1), rpomdp.plan(means, threads=1)
    for policy in (solution, plan, "qmdp", plan.agent, lambda belief: 1):
        short, long, plain = (
            rpomdp.simulate(world, policy, trials=1, steps=steps, threads=1)
            for world, steps in ((model, 9), (model, 10), (means, 10))
        )
        state, action, seen = long.trace.T
        steps = rewards[action[:-1], state[:-1], state[1:], seen[:-1]]
        assert short.returns[0] == steps @ 0.25 ** np.arange(9) and not short.rewards_averaged
        assert np.array_equal(long.trace, plain.trace)


def test_a_plan_that_avoids_dead_ends_is_paid_them_too():
    chances = {"walk": {"home": 0.5, "road": 0.5}, "jump": {"home": 0.9, "pit": 0.1}}
    model = rpomdp.from_functions(
        states=["pit", "road", "home"], actions=["jump", "walk"], observations=["nothing"],
        transition=lambda s, a: chances[a] if s == "road" else s,
        observation=lambda a, s: "nothing", reward=lambda s, a, end: 100 if end == "home" else 1,
        values="cost", discount=1, start="road", terminal=["home"], must_terminate=True,
    )  # fmt: skip
    plan = rpomdp.plan(model, threads=1)
    returns = rpomdp.simulate(model, plan, trials=50, threads=1).returns
    assert returns.min() == 100 and set(returns) > {100, 101}
    assert np.array_equal(returns, rpomdp.simulate(model, plan.agent, trials=50).returns)


def test_a_fair_bet_is_not_the_end_of_a_run():
    bet = rpomdp.POMDP([[[1]]], [[[0.5, 0.5]]], [[[[1, -1]]]], 0.9)
    for policy in ("qmdp", rpomdp.plan(bet, threads=1), lambda belief: 0):
        assert set(first_returns(bet, policy)) == {-1, 1}


def test_gymnasium_pays_them_also_from_a_spec():
    gymnasium = pytest.importorskip("gymnasium")
    from rpomdp.gym import POMDPEnv

    moves, sights, rewards = tables(7)
    made = POMDPEnv(rpomdp.POMDP(moves, sights, rewards, 0.9, values="cost"))
    spec = gymnasium.envs.registration.EnvSpec.from_json(made.spec.to_json())
    for env in (made, gymnasium.make(spec).unwrapped):
        env.reset(seed=0)
        for step in range(30):
            state, (seen, reward, *_) = env.state, env.step(step % A)
            assert reward == -rewards[step % A, state, env.state, seen]


WILDCARDS = """discount: 0.9 states: 60 actions: 2 observations: 50 T: * uniform O: * uniform
R: * : * : * : * -1  R: * : * : * : 7 5"""


def test_wildcards_share_their_rows(tmp_path):
    (tmp_path / "wide.pomdp").write_text(WILDCARDS)
    model = rpomdp.load(tmp_path / "wide.pomdp")
    assert len(model.outcome_rewards.amount) == 50
    assert set(first_returns(model, "qmdp")) == {-1, 5}


def test_too_many_to_keep_leave_the_means_and_say_so(monkeypatch):
    monkeypatch.setattr(limits, "ENTRIES", 5)
    model = rpomdp.POMDP(*tables(), 0.9)
    assert rpomdp.simulate(model, lambda belief: 0, trials=1, steps=1).rewards_averaged


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "plan.npz"
    rpomdp.plan(rpomdp.POMDP(*tables(8), 0.3), threads=1).save(path)
    return path


def test_a_saved_plan_keeps_them(saved):
    assert_pays(rpomdp.load_solution(saved).model, tables(8)[2])


@pytest.mark.parametrize("field", ["base", "extra", "extra_start", "observation", "amount"])
@pytest.mark.parametrize("damage", [lambda x: x[:-1], lambda x: x + 99, lambda x: x - 99, None])
def test_damaged_rewards_are_refused(saved, tmp_path, field, damage):
    with np.load(saved) as file:
        arrays = dict(file)
    array = arrays.pop(name := f"model_reward_{field}")
    np.savez(tmp_path / "bad.npz", **arrays, **({name: damage(array)} if damage else {}))
    with pytest.raises(SolutionError):
        rpomdp.load_solution(tmp_path / "bad.npz")
