"""Once updates only add a constant they are skipped. The stages and bounds must not suffer."""

import functools

import numpy as np
import pytest

import rpomdp
from rpomdp.solvers.exact.value_iteration import FiniteHorizon
from tests import reference
from tests.cases import beliefs_in, random_model

HORIZON = 40
BELIEFS = beliefs_in(range(2), 2, 200)


def line_envelope(vectors):
    """The two-state vectors that are best somewhere, by a monotone chain."""
    hull = []
    for x, y in sorted(map(tuple, vectors), reverse=True):
        if hull and y <= hull[-1][1] + 1e-13:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0) > 1e-13 * (x0 - x + y - y0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)


@functools.cache
def solved_case(discount, shift):
    """A model, and its true values at `BELIEFS` with 0, 1, ... steps to go."""
    model = random_model(10, states=2, discount=discount, shift=shift)
    problem, stages = reference.dense(model), [np.zeros((1, 2))]
    for _ in range(HORIZON):
        candidates = []
        for reward, table in zip(problem.R, reference.outcomes(problem), strict=True):
            first, second = (discount * stages[-1] @ matrix.T for matrix in table.values())
            candidates.extend((reward + first[:, None] + second).reshape(-1, 2))
        stages.append(line_envelope(candidates))
    return model, np.array([(stage @ BELIEFS.T).max(axis=0) for stage in stages])


@pytest.fixture
def translations(monkeypatch):
    """The numbers of stages that there were when each translation began."""
    seen, translate = [], FiniteHorizon._translate

    def noting(self, rise):
        seen.append(self.result.iterations)
        translate(self, rise)

    monkeypatch.setattr(FiniteHorizon, "_translate", noting)
    return seen


def assert_sound(solution, truth):
    steps = range(solution.horizon, -1, -1)
    values = np.array([(solution.vectors(0, step) @ BELIEFS.T).max(axis=0) for step in steps])
    shortfall = truth[: len(values)] - values
    assert shortfall.min() >= -1e-10
    assert solution.residual >= np.abs(values[-1] - values[-2]).max() - 1e-10
    if solution.status == "horizon":
        assert shortfall[-1].max() <= solution.upper - solution.lower + 1e-10
        assert solution.lower - 1e-10 <= solution.model.start @ truth[-1, :2] <= solution.upper
    return shortfall.max()


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-6])
@pytest.mark.parametrize("shift", [0.0, -20.0])
@pytest.mark.parametrize("discount", [0.6, 0.95, 1.0])
def test_every_stage_is_just_below_the_true_one(translations, discount, shift, tolerance):
    model, truth = solved_case(discount, shift)
    solution = rpomdp.solve(model, horizon=HORIZON, tolerance=tolerance)
    assert translations and solution.horizon == HORIZON
    assert assert_sound(solution, truth) <= 5 * HORIZON * tolerance


@pytest.mark.parametrize("stop", [2, 3, 5, "before", "during"])
@pytest.mark.parametrize("discount", [0.95, 1.0])
def test_a_run_resumes_around_a_translation(monkeypatch, translations, tmp_path, discount, stop):
    model, truth = solved_case(discount, 0.0)
    options = {"horizon": HORIZON, "tolerance": 1e-4}
    whole = rpomdp.solve(model, **options)
    last = {"before": translations[0], "during": HORIZON - 5}.get(stop, stop)
    options |= {"checkpoint": tmp_path / "checkpoint.npz", "resume": True}
    step = FiniteHorizon.step

    def step_or_halt(self):
        if self._rise is not None and self.result.iterations < last:
            self.horizon = last
            self._translate(self._rise)
            self.horizon, self.result.iterations = HORIZON, last
        elif self.result.iterations < last:
            step(self)
        else:
            self.problem.run.halt("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr(FiniteHorizon, "step", step_or_halt)
        stopped = rpomdp.solve(model, **options)
    assert (stopped.status, stopped.horizon) == ("interrupted", last)
    assert_sound(stopped, truth)
    resumed = rpomdp.solve(model, **options)
    assert resumed.status == "horizon"
    assert_sound(resumed, truth)
    assert (resumed.lower, resumed.upper) == pytest.approx((whole.lower, whole.upper), abs=1e-10)


def test_a_very_long_horizon_is_translated_in_several_parts(translations):
    model = random_model(0, actions=1, discount=1.0)
    solution = rpomdp.solve(model, horizon=20_000)
    expected = model.start @ reference.mdp_values(reference.dense(model), 20_000)
    assert len(translations) > 1
    assert solution.lower <= expected <= solution.upper <= solution.lower + 20
    assert solution.known_start_value == pytest.approx(expected, abs=0.01)
