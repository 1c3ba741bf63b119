"""The generated worlds, against their first generators, the public files, and known values."""

import doctest
import importlib
import pickle
import re
import runpy
import warnings

import numpy as np
import pytest

import rpomdp
from rpomdp import worlds
from rpomdp.common.text import read_text
from rpomdp.worlds.families import FAMILIES

SMALL = [
    ("warehouse", {"side": 12}),
    ("warehouse", {"side": 15, "seed": 3, "discount": 0.9, "hazard": 1e5, "lost": True}),
    ("odour", {"side": 4}),
    ("odour", {"side": 7, "length": 3.0, "rate": 2.0, "hits": 3, "discount": 0.98}),
    ("maintenance", {"parts": 1}),
    ("maintenance", {"parts": 3, "seed": 5, "discount": 0.5}),
    ("pursuit", {"side": 3}),
    ("pursuit", {"side": 5, "seed": 2, "discount": 0.9}),
    ("inventory", {"capacity": 1}),
    ("inventory", {"capacity": 70, "discount": 0.9}),
    ("office", {"locations": 12}),
    ("office", {"locations": 9, "seed": 4, "noisy": False}),
    ("costly_office", {"locations": 12}),
    ("costly_office", {"locations": 9, "seed": 4, "discount": 0.9, "mistake": 7.0}),
    ("k_out_of_n", {"k": 3}),
]


@pytest.fixture(scope="module")
def originals(shared):
    return runpy.run_path(str(shared / "families" / "families.py"))


@pytest.mark.parametrize(("name", "arguments"), SMALL)
def test_the_arrays_are_those_of_the_first_generators(originals, name, arguments):
    ours, theirs = getattr(worlds, name)(**arguments), originals[name](**arguments)
    assert ours.difference(theirs) is None
    assert np.array_equal(ours.start, theirs.start)
    assert np.array_equal(ours.terminal, theirs.terminal)


def test_the_named_cases_are_planned_as_the_first_ones_were(originals):
    generated = [name for name in FAMILIES if not name.startswith("rock-sample")]
    assert generated == list(originals["CASES"])[: len(generated)]
    for name in generated:
        options, case = originals["CASES"][name][1], FAMILIES[name]
        assert case.known_start == options.get("known_start", False)
        assert case.horizon == options.get("horizon")


@pytest.mark.parametrize(
    ("file", "n", "k"),
    [("4_4.pomdp", 4, 4), ("5_5.pomdp", 5, 5), ("5_7.pomdp.gz", 5, 7), ("7_8.pomdpx", 7, 8)],
)
def test_rock_sample_is_the_public_model(shared, tmp_path, file, n, k):
    text = read_text(str(shared / "models" / f"RockSample_{file}"))
    (tmp_path / "rocks").write_text(re.sub(r"(?m)^E:.*", "", text))  # a line of another dialect
    with warnings.catch_warnings(action="ignore", category=rpomdp.ModelWarning):
        ours, theirs = worlds.rock_sample(n, k), rpomdp.load(tmp_path / "rocks")
    live = slice(ours.n_states - 1)  # POMDPX has an end for each state of the rocks
    assert ours.discount == theirs.discount
    assert ours.start[live] == pytest.approx(theirs.start[live], abs=1e-6)
    assert np.array_equal(ours.rewards[:, live], theirs.rewards[:, live])
    for action in range(theirs.n_actions):
        moves = [model.transition_matrix(action)[live, live] for model in (ours, theirs)]
        sights = [model.observation_matrix(action)[live] for model in (ours, theirs)]
        assert abs(moves[0] - moves[1]).max() == 0
        assert abs(sights[0] - sights[1]).max() < 1e-6  # the files have six decimals


def test_a_rover_on_its_only_rock_checks_it_and_samples_it_if_good():
    plan = rpomdp.plan(worlds.rock_sample(1, 1, discount=0.9), gap=1e-6)
    check_first = 0.9 * (0.5 * (10 + 0.9 * 10) + 0.5 * 10)
    assert (plan.lower, plan.upper) == pytest.approx((check_first, check_first), abs=1e-5)


def test_a_floor_of_four_cells_is_crossed_in_about_two_steps():
    # Told its cell, the robot needs x = 1 + 0.1 x + 0.1 s beside the goal, s = 1 + 0.9 x + 0.1 s.
    told = np.linalg.solve([[0.9, -0.1], [-0.9, 0.9]], [1, 1])[1]
    plan = rpomdp.plan(worlds.warehouse(2), gap=0.05)
    assert told - 1e-6 <= plan.lower <= plan.upper < told + 0.5


def test_the_real_transitions_of_k_out_of_n_pass_the_constructors_checks():
    model = worlds.k_out_of_n(1)
    moves = [model.transition_matrix(action) for action in range(model.n_actions)]
    sights = [model.observation_matrix(action) for action in range(model.n_actions)]
    rebuilt = rpomdp.POMDP(moves, sights, model.rewards, model.discount, values="cost")
    assert model.difference(rebuilt) is None
    assert pickle.loads(pickle.dumps(model)).difference(rebuilt) is None
    assert moves[0][0, 0] == pytest.approx(0.82 * 0.72 * 0.79 * 0.72)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("warehouse", (12,)),
        ("maintenance", (2,)),
        ("pursuit", (5,)),
        ("office", (12,)),
        ("costly_office", (12,)),
        ("rock_sample", (4, 4)),
    ],
)
def test_the_seed_decides_the_model(name, size):
    first, again, other = (getattr(worlds, name)(*size, seed=seed) for seed in (0, 0, 3))
    assert first.difference(again) is None
    assert first.difference(other) is not None


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("warehouse", {"side": 1}, "side must be a whole number of at least 2"),
        ("warehouse", {"side": 10.0}, "side must be a whole number"),
        ("warehouse", {"side": 10**6}, "too large.*lower side"),
        ("warehouse", {"seed": -1}, "seed must be a whole number"),
        ("warehouse", {"hazard": float("nan")}, "hazard must be a finite number"),
        ("warehouse", {"discount": 1.5}, "discount must be a number from 0 to 1"),
        ("odour", {"length": 0.5}, "length must be above 0.5"),
        ("odour", {"hits": 0}, "hits must be a whole number of at least 1"),
        ("odour", {"side": 3, "rate": 1e9}, "single detection .* cannot happen"),
        ("odour", {"hits": 10**9}, "too large.*lower side or hits"),
        ("maintenance", {"parts": 10**30}, "too large.*lower parts"),
        ("pursuit", {"side": 100}, "too large.*lower side"),
        ("inventory", {"capacity": 0}, "capacity must be a whole number of at least 1"),
        ("inventory", {"capacity": 10**9}, "too large.*lower capacity"),
        ("office", {"locations": 10**9}, "too large.*lower locations"),
        ("costly_office", {"mistake": -1}, "mistake must be a finite number 0 or more"),
        ("k_out_of_n", {"k": 5}, "k must be at most n"),
        ("k_out_of_n", {"k": 2, "n": 3}, "n must be 4 or 5"),
        ("rock_sample", {"n": 2, "k": 5}, "k must be at most 4"),
        ("rock_sample", {"n": 100, "k": 5000}, "too large.*lower n or k"),
        ("rock_sample", {"seed": "1"}, "seed must be a whole number"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(name, arguments, message):
    with pytest.raises(rpomdp.RpomdpError, match=message):
        getattr(worlds, name)(**arguments)


def test_a_floor_with_no_way_to_the_goal_is_refused():
    with pytest.raises(rpomdp.OptionError, match="shelves cut the start off from the goal"):
        for seed in range(200):
            worlds.warehouse(6, seed)


def test_a_named_case_loads_as_a_built_in():
    model = rpomdp.load("warehouse-discounted")
    assert (model.name, model.n_states, model.discount) == ("warehouse-discounted", 2109, 0.99)
    with pytest.raises(rpomdp.FormatError, match="'warehouse-lost'"):
        rpomdp.load("warehouse-lots")


def test_the_examples_in_the_docstrings():
    for home in {getattr(worlds, name).__module__ for name in worlds.__all__}:
        failed, attempted = doctest.testmod(importlib.import_module(home))
        assert attempted and not failed
