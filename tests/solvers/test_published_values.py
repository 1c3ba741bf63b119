"""Answers from other solvers, and the offices' values."""

import csv
import warnings

import numpy as np
import pytest

import rpomdp
from rpomdp import testing
from tests.cases import beliefs_in

OFFICES = {
    "office-a": (0.837855, 0.83190),
    "office-a-noisy": (0.821981, 0.77421),
    "office-b": (0.892086, 0.88534),
    "office-b-noisy": (0.881217, 0.84901),
}


def load(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rpomdp.ModelWarning)
        return rpomdp.load(path)


def table(shared, name):
    with open(shared / "reference" / name) as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert rows
    return rows


def test_every_expected_value_is_met(shared):
    for row in table(shared, "expected.tsv"):
        model, slack = load(shared / row["file"]), 1e-4 * float(row["largest_reward"])
        mdp = rpomdp.solve(model, radius=0, horizon=20).known_start_value
        assert mdp == pytest.approx(float(row["mdp_horizon_20"]), abs=slack), row["file"]
        if row["exact_horizon_3"]:
            exact = rpomdp.solve(model, horizon=3, tolerance=slack / 100).value()
            assert exact == pytest.approx(float(row["exact_horizon_3"]), abs=slack), row["file"]


@pytest.mark.parametrize(
    "case",
    [
        "tiger.95.h477",
        "cheese.95.h444",
        "paint.95.h442",
        "4x4.95.h445",
        "4x3.95.h9",
        "shuttle.95.h8",
        "network.h20",
        "aloha.10.h3",
        "hallway.h3",
    ],
)
def test_value_functions_agree_with_the_peers(shared, case):
    name, _, horizon = case.rpartition(".h")
    model = load(shared / "models" / f"{name}.POMDP")
    numbers = np.array((shared / "reference" / f"{case}.alpha").read_text().split(), float)
    theirs = numbers.reshape(-1, model.n_states + 1)[:, 1:]
    ours = model.sign * rpomdp.solve(model, horizon=int(horizon), tolerance=1e-6).vectors()
    beliefs = beliefs_in(range(model.n_states), model.n_states, 2000).T
    expected = (theirs @ beliefs).max(axis=0)
    slack = 2e-5 * np.abs(expected).max()
    assert (ours @ beliefs).max(axis=0) == pytest.approx(expected, abs=slack)


@pytest.mark.parametrize("name", OFFICES)
def test_office_values(name):
    model, (at_0, at_1) = rpomdp.load(name), OFFICES[name]
    mdp = rpomdp.solve(model, radius=0, epsilon=1e-9)
    assert mdp.known_start_value == pytest.approx(at_0, abs=1e-6)
    solution = rpomdp.solve(model, radius=1, epsilon=1e-3)
    assert solution.status == "converged"
    assert solution.known_start_value == pytest.approx(at_1, abs=0.002)
    bracket = rpomdp.solve(model, radius=1, gap=0.01)
    assert bracket.lower - 1e-3 <= at_1 <= bracket.upper + 1e-5


def test_an_office_residual_survives_sampling():
    model = rpomdp.office("R-o-G", noisy=True, discount=0.9)
    for method in ("points", "incprune"):
        solution = rpomdp.solve(model, radius=1, epsilon=0.01, method=method)
        testing.check_residual(model, solution, samples=100)


def test_cit_converges_at_radius_1(shared):
    solution = rpomdp.solve(load(shared / "models" / "cit.POMDP"), radius=1)
    assert solution.status == "converged"
    assert solution.value() == pytest.approx(0.839, abs=0.002)


@pytest.mark.parametrize("row", range(22))
def test_plans_agree_with_sarsop_and_come_near_it(shared, row):
    """The run ends once it is within three times the width of SARSOP's bounds, or a hundredth."""
    row = [each for each in table(shared, "sarsop.tsv") if "11_11" not in each["file"]][row]
    lower, upper = float(row["lower"]), float(row["upper"])
    model = load(shared / row["file"])
    trivial = rpomdp.plan(model, time_limit=0)
    gap = max(3 * (upper - lower), 0.01 * abs(upper))
    gap = min(gap, 0.5 * (trivial.upper - trivial.lower))
    plan = rpomdp.plan(model, gap=gap, time_limit=60)
    assert plan.status == "converged"
    assert plan.lower <= upper + 1e-3 and plan.upper >= lower - 1e-5 * abs(lower)
