"""The options of `solve` and `plan`, and what their results offer."""

import doctest
import importlib
import math
import pickle
import re
import threading
import time

import numpy as np
import pytest

import rpomdp
from rpomdp.regions.systems import radius_regions
from tests.cases import assert_identical, random_model


@pytest.fixture(scope="module")
def tiger():
    return rpomdp.load("tiger")


@pytest.mark.parametrize(
    "module",
    [
        "solvers.solve",
        "solvers.plan",
        "policy.agent",
        "evaluation.simulating",
        "evaluation.tracking",
    ],
)
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"rpomdp.{module}"))
    assert attempted and not failed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": -1}, "radius must be a whole number"),
        ({"radius": True}, "radius must be a whole number"),
        ({"radius": 1, "regions": [[0, 1]]}, "not both"),
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 2.5}, "horizon must be"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"epsilon": math.nan}, "epsilon must be"),
        ({"gap": -1}, "gap must be"),
        ({"gap": 0.1, "horizon": 2}, "infinite horizon"),
        ({"tolerance": -1e-9}, "tolerance must be"),
        ({"method": "witness"}, "one of auto, incprune, points, bracket"),
        ({"method": "points", "horizon": 2}, "cannot take a horizon"),
        ({"method": "bracket", "epsilon": 0.1}, "give gap instead"),
        ({"method": "points", "initial": [0, 0]}, "cannot take initial"),
        ({"lp": "glpk"}, "one of auto, highs"),
        ({"discount": 1}, "discount of 1"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"threads": 0}, "threads must be"),
        ({"memory_limit": "lots"}, "such as 500M"),
        ({"resume": True}, "needs a checkpoint"),
        ({"initial": [[1, 2, 3]]}, "shape"),
        ({"initial": [[1, math.inf]]}, "infinite"),
        ({"initial": "zeros"}, "matrix of numbers"),
    ],
)
def test_bad_options_name_their_cause(tiger, options, message):
    with pytest.raises(rpomdp.OptionError, match=message):
        rpomdp.solve(tiger, **options)


@pytest.mark.parametrize("run", [rpomdp.solve, rpomdp.plan, rpomdp.tradeoff])
def test_every_entry_point_checks_its_model_and_gap(tiger, run):
    with pytest.raises(rpomdp.OptionError, match="expected a POMDP"):
        run("tiger")
    with pytest.raises(rpomdp.OptionError, match="discount of 1"):
        run(tiger.with_discount(1))
    with pytest.raises(rpomdp.OptionError, match="gap must be"):
        run(tiger, gap=math.nan)


def test_an_initial_solution_must_fit(tiger):
    for other in (rpomdp.solve(random_model(0)), rpomdp.solve(tiger, radius=0)):
        with pytest.raises(rpomdp.OptionError, match="initial solution has other"):
            rpomdp.solve(tiger, initial=other)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "points"),
        ({"horizon": 2}, "incprune"),
        ({"gap": 0.1}, "bracket"),
        ({"lp": "highs", "discount": 0.3}, "incprune"),
    ],
)
def test_the_method_follows_the_request(tiger, options, method):
    assert rpomdp.solve(tiger, **options).method == method


def test_a_discount_takes_the_place_of_the_models(tiger):
    solution = rpomdp.solve(tiger, discount=0.75)
    assert_identical(solution, rpomdp.solve(tiger.with_discount(0.75)))
    assert (solution.model.discount, tiger.discount) == (0.75, 0.95)


def test_beliefs_by_name_index_dict_or_array(tiger):
    solution = rpomdp.solve(tiger)
    values = {solution.value(b) for b in ("tiger-left", 0, {"tiger-left": 1}, [1, 0])}
    assert values == {solution.state_values()[0]}
    for belief in ([0.5, 0.2], [1, 0, 0], [math.nan, 1], [-1, 2], "lion"):
        for ask in (solution.value, solution.action, solution.q_values, solution.agent):
            with pytest.raises(rpomdp.BeliefError):
                ask(belief)
    with pytest.raises(rpomdp.OptionError, match="no region 1"):
        solution.vectors(1)


def test_a_tie_goes_to_the_lowest_action():
    model = rpomdp.POMDP([np.eye(2)] * 3, np.ones((3, 2, 1)), [[0, 0], [1, 0], [0, 1]], 0.5)
    assert rpomdp.solve(model).action([0.5, 0.5]) == 1


def test_progress_arrives_in_order_on_the_callers_thread(tiger):
    seen = []
    solution = rpomdp.solve(tiger, progress=lambda p: seen.append((threading.get_ident(), p)))
    assert seen == [(threading.get_ident(), moment) for moment in solution.history]
    seconds = [moment.seconds for moment in solution.history]
    assert seconds == sorted(seconds)
    assert solution.history[-1].residual == solution.residual


def test_an_error_in_the_progress_callback_reaches_the_caller(tiger):
    with pytest.raises(ZeroDivisionError):
        rpomdp.solve(tiger, progress=lambda _: 1 / 0)


@pytest.mark.parametrize("make", [rpomdp.solve, rpomdp.plan])
def test_results_can_be_pickled_after_use(tiger, make):
    result = make(tiger)
    q = result.q_values()
    copy = pickle.loads(pickle.dumps(result))
    assert_identical(result, copy)
    assert np.array_equal(copy.q_values(), q)


def test_reprs(tiger):
    assert repr(rpomdp.solve(tiger, horizon=1)).startswith("<Solution horizon 1: 1 region, 3 vec")
    assert re.search(r"value 19\.3\d* \(28\.\d* with a known start\)", repr(rpomdp.solve(tiger)))
    assert repr(rpomdp.solve(tiger, radius=0)).startswith("<Solution converged: 2 regions")
    assert repr(rpomdp.plan(tiger)).startswith("<Plan converged: value from 19.37")
    assert "with a known start" in repr(rpomdp.plan(tiger, known_start=True))


def test_the_time_limit_does_not_wait_for_the_regions(tiger, monkeypatch, tmp_path):
    def late(model, radius, memory, stop):
        while not stop[0]:
            time.sleep(0.01)
        return radius_regions(model, radius, memory, stop)

    monkeypatch.setattr("rpomdp.solvers.solve.radius_regions", late)
    checkpoint = tmp_path / "run.npz"
    checkpoint.write_bytes(b"an earlier run")
    solution = rpomdp.solve(tiger, radius=1, time_limit=0, checkpoint=checkpoint, resume=True)
    assert (solution.status, solution.radius, solution.iterations) == ("time_limit", None, 0)
    assert solution.lower < 28.4 and solution.upper > 200  # the exact value, and the MDP's
    assert checkpoint.read_bytes() == b"an earlier run"
