"""Every bound that a long search reports holds, also those handed down from larger radii."""

import numpy as np
import pytest

import rpomdp
from rpomdp.solvers.search import radius_bounds
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.search.sawtooth import VALUE, Q
from tests import reference
from tests.cases import assert_identical, random_model
from tests.controllers import halt_after


def corridor(seed, n=6, visible=False, sign=1):
    """Slippery moves along a dimly seen line, so that radii 1 and 2 both lose something."""
    rng, states = np.random.default_rng(seed), np.arange(n)
    left, here, right = (np.eye(n)[(states + k).clip(0, n - 1)] for k in (-1, 0, 1))
    moves = [0.7 * left + 0.2 * here + 0.1 * right, 0.7 * right + 0.2 * here + 0.1 * left]
    sights, rewards = rng.dirichlet(np.ones(2), (2, n)), rng.uniform(-1, 1, (2, n))
    labels = states // 4 if visible else None
    values = "reward" if sign > 0 else "cost"
    return rpomdp.POMDP(moves, sights, sign * rewards, 0.75, values=values, visible=labels)


@pytest.mark.parametrize("known_start", [False, True])
@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("kind", ["plain", "visible", "costs"])
def test_bounds_from_regions_hold_for_the_real_model(monkeypatch, kind, seed, known_start):
    model = corridor(seed, visible=kind == "visible", sign=-1 if kind == "costs" else 1)
    exact = rpomdp.solve(model, epsilon=1e-3)
    value = model.sign * (exact.known_start_value if known_start else exact.value())
    monkeypatch.setattr(
        radius_bounds.RadiusBounds, "is_due", lambda self, *_: self._next_value < np.inf
    )
    halt_after(monkeypatch, 60)
    one, two = (rpomdp.plan(model, known_start=known_start, threads=n) for n in (1, 2))
    assert one.radius >= 1
    assert_identical(one, two)
    for moment in one.history:
        lower, upper = sorted([model.sign * moment.lower, model.sign * moment.upper])
        assert lower <= value + exact.residual / (1 - model.discount) and value <= upper


def test_the_radius_grows_by_itself_on_an_office_and_gap_0_makes_progress(monkeypatch):
    model = rpomdp.load("office-a-noisy")
    halt_after(monkeypatch, 130)
    plan = rpomdp.plan(model, gap=0)
    first, last = plan.history[0], plan.history[-1]
    assert plan.radius >= 1
    assert first.lower + 0.03 < last.lower < last.upper < first.upper - 0.003


@pytest.mark.parametrize("extra", [{}, {"shift": -20.0}, {"penalty": -1e9}], ids=str)
def test_every_point_of_the_sawtooth_lies_above_the_value(monkeypatch, extra):
    model = random_model(3, states=5, discount=0.7, **extra)
    vectors, problem = rpomdp.solve(model, epsilon=1e-4).vectors(), reference.dense(model)
    searches, advance = [], Search.probe
    monkeypatch.setattr(Search, "probe", lambda self: (searches.append(self), advance(self)))
    assert rpomdp.solve(model, gap=2e-3, time_limit=20).status == "converged"
    store, chances = searches[-1].points, reference.joint(problem)
    beliefs = np.zeros((len(store.records()), 5))
    for belief, record in zip(beliefs, store.records(), strict=True):
        states, inverses = (
            store.arena[record + 1 :][: 2 * int(store.arena[record])].reshape(-1, 2).T
        )
        belief[states.astype(int)] = 1 / inverses
    assert len(beliefs) > 30 and beliefs.sum(axis=1) == pytest.approx(1)
    future = np.einsum("ps,asto,kt->paok", beliefs, chances, vectors, optimize=True).max(axis=3)
    q = beliefs @ problem.R.T + model.discount * future.sum(axis=2)
    assert (store.points.facts[:, Q:] >= q - 1e-10 * (1 + np.abs(q))).all()
    assert (store.points.facts[:, VALUE] >= q.max(axis=1) - 1e-9).all()
    assert (store.corner >= vectors.max(axis=0) - 1e-9).all()


def test_a_discount_near_1_ends_at_the_allowance_for_rounding():
    plan = rpomdp.plan(rpomdp.load("tiger"), discount=0.9995, gap=1e-6, time_limit=60)
    assert plan.status == "precision_limit" and plan.upper - plan.lower < 1e-3
