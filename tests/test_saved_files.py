"""Files of each released format version must keep opening. Never write these fixtures again."""

import shutil
from pathlib import Path

import pytest

import rpomdp

SAVED = Path(__file__).parent / "saved"


def test_a_finite_horizon_solution_of_version_1():
    solution = rpomdp.load_solution(SAVED / "v1-horizon.npz", rpomdp.load("tiger"))
    assert (solution.status, solution.horizon) == ("horizon", 3)
    assert [solution.value(step=step) for step in range(3)] == pytest.approx([2.3098, -1.95, -1])


def test_a_plan_of_version_1():
    plan = rpomdp.load_solution(SAVED / "v1-plan.npz")
    assert plan.lower == pytest.approx(plan.value()) and plan.lower < 19.3714 < plan.upper
    result = rpomdp.simulate(plan.model, plan, trials=2000)
    assert result.mean > plan.lower - 4 * result.stderr


@pytest.mark.parametrize(
    ("name", "run", "accuracy"),
    [("plan", rpomdp.plan, {"gap": 1e-3}), ("points", rpomdp.solve, {"epsilon": 1e-5})],
)
def test_a_checkpoint_of_version_1_goes_on(tmp_path, name, run, accuracy):
    path = shutil.copy(SAVED / f"v1-{name}.npz", tmp_path)
    saved = rpomdp.load_solution(path)
    result = run(saved.model, checkpoint=path, resume=True, **accuracy)
    assert result.status == "converged" and result.history[0] == saved.history[0]
    assert result.value() == pytest.approx(19.3714, abs=1e-3)
