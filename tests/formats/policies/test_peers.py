"""pomdp-solve and SARSOP use our policies, and we use theirs."""

import re

import numpy as np
import pytest

import rpomdp
from rpomdp import load_policy, save_model, save_policy
from tests.formats.test_peers import run

pytestmark = pytest.mark.filterwarnings("ignore::rpomdp.errors.ModelWarning")
SARSOP = [
    ("plain", "m.pomdp"),
    ("previous", "m.pomdp"),
    ("cost", "m.pomdpx"),
    ("factored", "m.pomdpx"),
    ("visible", "m.pomdpx"),
    ("visible start", "m.pomdpx"),
    ("all visible", "m.pomdpx"),
]


@pytest.mark.parametrize("kind", ["plain", "cost", "previous", "visible"])
def test_pomdp_solve_goes_on_from_our_vectors(example, tmp_path, kind):
    model = example(kind)
    save_model(model, tmp_path / "m.pomdp")
    save_policy(rpomdp.solve(model, horizon=2), tmp_path / "ours.alpha")
    flags = "-pomdp m.pomdp -terminal_values ours.alpha -horizon 1 -o theirs"
    run("pomdp-solve", *flags.split(), folder=tmp_path)
    theirs, ours = load_policy(tmp_path / "theirs.alpha", model), rpomdp.solve(model, horizon=3)
    assert theirs.value() == pytest.approx(ours.value(), abs=1e-6)
    assert np.allclose(theirs.state_values(), ours.state_values(), atol=1e-6)


def test_we_read_the_graph_of_pomdp_solve(tiger, solved_tiger, tmp_path):
    save_model(tiger, tmp_path / "m.pomdp")
    run("pomdp-solve", "-pomdp", "m.pomdp", "-o", "theirs", folder=tmp_path)
    paired = load_policy(tmp_path / "theirs.pg", tiger)
    (tmp_path / "theirs.alpha").unlink()
    alone = load_policy(tmp_path / "theirs.pg", tiger)
    assert np.allclose(alone.vectors(), paired.vectors(), atol=1e-5)
    assert alone.value() == pytest.approx(solved_tiger.value(), abs=1e-4)


@pytest.mark.parametrize(("kind", "file"), [*SARSOP, ("visible", "m.pomdp")])
def test_we_read_the_policy_of_sarsop(example, tmp_path, kind, file):
    model = example(kind)
    save_model(model, tmp_path / file)
    run("pomdpsol", file, "-p", 0.01, "-o", "theirs.policy", folder=tmp_path)
    theirs = load_policy(tmp_path / "theirs.policy", model)
    assert theirs.value() == pytest.approx(rpomdp.plan(model, gap=0.002).value(), abs=0.012)


def evaluated(program, file, folder, steps):
    """The mean return that SARSOP finds, and twice the half-width of its 95% interval."""
    flags = f"--policy-file ours.policy --simLen {steps} --simNum 200 --srand 1"
    printed = run(program, *flags.split(), file, folder=folder).decode()
    mean, low, high = map(float, re.findall(r"(\S+)\s+\((\S+), (\S+)\)", printed)[-1])
    return mean, high - low


@pytest.mark.parametrize(("kind", "file"), SARSOP)
def test_sarsop_runs_our_policy_and_gets_our_value(example, tmp_path, kind, file):
    model = example(kind)
    solution = rpomdp.solve(model, epsilon=0.005)
    save_model(model, tmp_path / file)
    save_policy(solution, tmp_path / "ours.policy")
    # pomdpeval fails on these models, even with SARSOP's own policies.
    program = "pomdpsim" if "visible" in kind else "pomdpeval"
    mean, error = evaluated(program, file, tmp_path, 12)
    assert mean == pytest.approx(model.sign * solution.value(), abs=error + 0.02)


def test_pomdpeval_gets_the_bound_of_our_plan(tiger, tmp_path):
    plan = rpomdp.plan(tiger, gap=0.01)
    save_model(tiger, tmp_path / "m.pomdp")
    save_policy(plan, tmp_path / "ours.policy")
    mean, error = evaluated("pomdpeval", "m.pomdp", tmp_path, 120)
    assert mean == pytest.approx(plan.lower, abs=error)
