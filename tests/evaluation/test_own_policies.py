"""Simulating and comparing policies that users write, and following a log."""

import numpy as np
import pytest

import rpomdp
from rpomdp import OptionError
from tests import reference
from tests.cases import random_model

TIGER = rpomdp.load("tiger")


class Counter:
    """Opens a door once one side has been heard twice more than the other."""

    def __init__(self):
        self.lead = 0

    def act(self):
        return {2: "open-right", -2: "open-left"}.get(self.lead, "listen")

    def observe(self, action, observation):
        self.lead = 0 if action else self.lead + 1 - 2 * observation


def threshold(belief):
    return 0 if belief.max() < 0.9 else 2 - belief.argmax()


def test_every_form_of_one_policy_meets_the_same_trials():
    solution = rpomdp.solve(TIGER)
    expected = rpomdp.simulate(TIGER, solution, trials=12, steps=30, seed=5)
    forms = Counter, Counter(), lambda: Counter(), threshold, solution.action, solution.agent
    for policy in forms:
        run = rpomdp.simulate(TIGER, policy, trials=12, steps=30, seed=5)
        assert np.array_equal(run.returns, expected.returns) and run.stderr == expected.stderr
        assert np.array_equal(run.trace, expected.trace)


@pytest.mark.parametrize("known_start", [False, True])
def test_an_agent_is_told_its_start_and_what_is_visible(known_start):
    model = random_model(1, states=4, visible=True, values="cost", absorbing=True)
    solution, options = rpomdp.solve(model), {"trials": 20, "known_start": known_start}
    expected = rpomdp.simulate(model, solution, **options)
    for policy in (solution.agent, solution.action):
        run = rpomdp.simulate(model, policy, **options)
        assert (
            run.returns == pytest.approx(expected.returns) and run.unfinished == expected.unfinished
        )


@pytest.mark.parametrize("kind", [{}, {"values": "cost"}, {"states": 4, "visible": True}])
def test_qmdp_is_greedy_in_the_underlying_mdp(kind):
    model = random_model(2, **kind)
    problem = reference.dense(model)
    q = problem.R + problem.discount * problem.T @ reference.mdp_values(problem)
    result = rpomdp.compare(model, {"ours": "qmdp", "plain": lambda b: (q @ b).argmax()}, trials=30)
    assert (
        result.difference("ours", "plain") == pytest.approx((0, 0))
        and result.results["ours"].stderr
    )


def test_a_difference_on_the_same_trials_is_sharper_than_either_mean():
    policies = {"best": rpomdp.solve(TIGER, horizon=12), "twice": Counter}
    result = rpomdp.compare(TIGER, policies, trials=300)
    best, twice = result.results.values()
    gap = result.difference("best", "twice")
    assert best.steps == twice.steps == 12 and gap.mean == pytest.approx(best.mean - twice.mean)
    assert gap.stderr == pytest.approx((best.returns - twice.returns).std(ddof=1) / 300**0.5)
    assert gap.stderr < best.stderr and "; twice " in repr(result)
    with pytest.raises(OptionError, match="no policy 'third'"):
        result.difference("best", "third")


def test_a_slow_policy_ends_at_the_time_limit():
    run = rpomdp.simulate(TIGER, threshold, trials=10**6, time_limit=0.1)
    assert run.status == "time_limit" and run.trials == len(run.returns) < 10**6


@pytest.mark.parametrize(
    ("policy", "keywords", "message"),
    [
        (lambda belief: "lisen", {}, "chose 'lisen' at step 0.*did you mean 'listen'"),
        (lambda: "listen", {}, "must make an object with act and observe"),
        ("qmpd", {}, "expected a solution or a plan, 'qmdp'.*not 'qmpd'"),
        (threshold, {"oracle": True}, "no oracle"),
        (threshold, {"client": "nowhere"}, "takes no client"),
    ],
)
def test_bad_policies(policy, keywords, message):
    with pytest.raises(OptionError, match=message):
        rpomdp.simulate(TIGER, policy, **keywords)


def test_a_log_gives_beliefs_and_its_likelihood():
    model = random_model(3, states=4, visible=True, previous_state=True)
    joint, masses = reference.joint(reference.dense(model)), model.start
    log = [(0, 1, 0), (2, 0, 1), (1, 1, 1)]
    found = rpomdp.track(model, log)
    for (a, o, v), belief in zip(log, found.beliefs[1:], strict=True):
        masses = masses @ joint[a, :, :, o] * (model.visible == v)
        assert belief == pytest.approx(masses / masses.sum())
    assert found.log_likelihood == pytest.approx(np.log(masses.sum()))
    assert rpomdp.track(TIGER.with_start("tiger-left"), []).beliefs.tolist() == [[1, 0]]
    sure = rpomdp.POMDP([np.eye(2)], [np.eye(2)], [[0, 0]], 0.9)
    with pytest.raises(rpomdp.ImpossibleObservationError, match="step 1 of the log"):
        rpomdp.track(sure, [(0, 0), (0, 1)])
    with pytest.raises(OptionError, match="step 0 of the log is 'ab'"):
        rpomdp.track(sure, ["ab"])


def leaky(**options):
    """A valve wears out, and may then burst, after which nothing happens."""
    moves = [[[0.7, 0.3, 0], [0, 0.8, 0.2], [0, 0, 1]], [[1, 0, 0], [0.9, 0.1, 0], [0, 0, 1]]]
    sights = [[[0.8, 0.2], [0.3, 0.7], [0.4, 0.6]]] * 2
    return rpomdp.POMDP(moves, sights, [[3, 1, 0], [-1, -1, 0]], 0.9, [0.6, 0.4, 0], **options)


@pytest.mark.parametrize("values", ["reward", "cost"])
@pytest.mark.parametrize("method", [rpomdp.plan, rpomdp.solve])
@pytest.mark.parametrize("initial", [[20, 5, -7], [[20, 5, -7], [3, 16, 2]]])
def test_every_policy_in_a_comparison_is_paid_the_terminal_values(values, method, initial):
    model = leaky(values=values)
    policy = method(model, horizon=4, initial=initial, threads=1)
    alone = rpomdp.simulate(model, policy, trials=60, threads=1).returns
    policies = {"policy": policy, "maker": policy.agent, "agent": policy.agent()}
    compared = rpomdp.compare(model, policies, trials=60, threads=1)
    for name, own in policies.items():
        assert compared.results[name].returns == pytest.approx(alone)
        assert rpomdp.simulate(model, own, trials=60, threads=1).returns == pytest.approx(alone)


def test_policies_without_a_horizon_get_them_only_at_the_horizon():
    model = leaky()
    plans = [rpomdp.plan(model, horizon=4, initial=[v] * 3, threads=1) for v in (50, 8)]
    policies = {"plan": plans[0], "qmdp": "qmdp", "own": lambda belief: 0, "other": plans[1]}
    with pytest.warns(rpomdp.ModelWarning, match="every policy is paid those of 'plan'"):
        whole = rpomdp.compare(model, policies, trials=20, threads=1)
    short = rpomdp.compare(model, policies, trials=20, steps=3, threads=1)
    for compared, steps, gain in ((whole, 4, 50 * 0.9**4), (short, 3, 0)):
        for name in ("qmdp", "own"):
            plain = rpomdp.simulate(model, policies[name], trials=20, steps=steps, threads=1)
            assert compared.results[name].returns == pytest.approx(plain.returns + gain)


@pytest.mark.parametrize("method", [rpomdp.plan, rpomdp.solve])
def test_an_agent_keeps_its_prior_in_a_world_that_starts_elsewhere(method):
    model = leaky().with_discount(0.6)
    policy, world = method(model, threads=1), model.with_start(1)
    agent, keywords = policy.agent(), {"trials": 20, "steps": 8}
    fresh = rpomdp.simulate(world, lambda: policy.agent(), **keywords)
    assert np.array_equal(rpomdp.simulate(world, agent, **keywords).returns, fresh.returns)
    assert agent.steps == 0 and agent.belief == pytest.approx(model.start)
    with pytest.raises(rpomdp.OptionError, match="the agent has 2 actions"):
        rpomdp.simulate(rpomdp.load("tiger"), agent)
