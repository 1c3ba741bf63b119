"""Every point and row of the upper bound holds, whenever a run is stopped, cleared or resumed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from rpomdp.runtime.memory import Memory
from rpomdp.solvers.search import new_points, refreshing, upper_bound
from rpomdp.solvers.search.gains import Gains
from rpomdp.solvers.search.search import Search
from rpomdp.solvers.search.tuning import SHORT_RUNS
from tests import reference
from tests.cases import assert_identical, random_model
from tests.controllers import halt_after


def watch_searches(patch):
    searches, advance = [], Search.refresh_points
    patch.setattr(Search, "refresh_points", lambda self: (searches.append(self), advance(self)))
    return searches


def force_large_model_paths(patch):
    """Several jobs, short rows, and clearing out at each round."""
    patch.setattr(refreshing, "_LEAST_JOB", 1)
    patch.setattr(new_points, "_LEAST_ADOPTED", 1)
    for name, value in {"_GROWTH": 0, "_LEAST_GROWTH": 0, "_MEMORY": 0.2}.items():
        patch.setattr(upper_bound, name, value)
    rough = SHORT_RUNS._replace(effort=SHORT_RUNS.effort._replace(longest=3, pricings=1))
    patch.setattr("rpomdp.solvers.search.tuning.SHORT_RUNS", rough)
    patch.setattr("rpomdp.solvers.search.tuning.FEW_STATES", 1)  # so that points drop masses


def corridor(seed, n=6, visible=False, sign=1):
    """Slippery moves along a dimly seen line, so that beliefs are sparse at first."""
    rng, states = np.random.default_rng(seed), np.arange(n)
    left, here, right = (np.eye(n)[(states + k).clip(0, n - 1)] for k in (-1, 0, 1))
    moves = [0.7 * left + 0.2 * here + 0.1 * right, 0.7 * right + 0.2 * here + 0.1 * left]
    sights, rewards = rng.dirichlet(np.ones(2), (2, n)), rng.uniform(-1, 1, (2, n))
    labels = states // 4 if visible else None
    values = "reward" if sign > 0 else "cost"
    return rpomdp.POMDP(moves, sights, sign * rewards, 0.75, values=values, visible=labels)


@pytest.mark.parametrize("known_start", [False, True])
@pytest.mark.parametrize("kind", ["plain", "visible", "costs"])
def test_the_bound_falls_towards_the_value_alike_on_any_threads(monkeypatch, kind, known_start):
    model = corridor(2, visible=kind == "visible", sign=-1 if kind == "costs" else 1)
    exact = rpomdp.solve(model, epsilon=1e-3)
    value = model.sign * (exact.known_start_value if known_start else exact.value())
    monkeypatch.setattr(refreshing, "_LEAST_JOB", 1)
    halt_after(monkeypatch, 60)
    one, two = (rpomdp.plan(model, gap=1e-4, known_start=known_start, threads=n) for n in (1, 2))
    assert_identical(one, two)
    uppers = [max(model.sign * moment.lower, model.sign * moment.upper) for moment in one.history]
    assert uppers == sorted(uppers, reverse=True)
    assert value <= uppers[-1] <= value + exact.residual / (1 - model.discount) + 1e-3


@given(
    model=testing.models(max_states=6, visible=None, extreme_rewards=None),
    known_start=st.booleans(),
    steps=st.integers(2, 12),
)
def test_random_models_stopped_and_resumed(tmp_path_factory, model, known_start, steps):
    saving = {"checkpoint": tmp_path_factory.mktemp("upper") / "plan.npz", "resume": True}
    gap, before = 1e-7 * np.abs(model.rewards).max(), np.inf
    with pytest.MonkeyPatch.context() as patch:
        force_large_model_paths(patch)
        halt_after(patch, steps)
        for _ in range(2):
            plan = rpomdp.plan(model, gap=gap, known_start=known_start, **saving)
            testing.check_bounds(model, plan.lower, plan.upper, known_start=known_start)
            upper = plan.upper if model.sign > 0 else -plan.lower
            assert upper <= before
            before = upper


def test_an_office_gets_small_points_and_a_bound_below_that_of_radius_1(monkeypatch):
    model, searches = rpomdp.load("office-a-noisy"), watch_searches(monkeypatch)
    halt_after(monkeypatch, 300)
    plan = rpomdp.plan(model, gap=0, known_start=True)
    store = searches[-1].points.store
    assert plan.lower < plan.upper < rpomdp.solve(model, radius=1).lower - 0.003
    assert np.diff(store.points.start)[store.corners :].mean() < 8


@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize("extra", [{}, {"shift": -20.0}, {"penalty": -1e9}], ids=str)
def test_every_point_and_row_lies_above_the_value(monkeypatch, extra, forced):
    model = random_model(3, states=5, discount=0.7, **extra)
    vectors, problem = rpomdp.solve(model, epsilon=1e-4).vectors(), reference.dense(model)
    searches = watch_searches(monkeypatch)
    if forced:
        force_large_model_paths(monkeypatch)
    rpomdp.solve(model, gap=0.05 if forced else 2e-3, time_limit=20)
    store = searches[-1].points.store
    points, rows, beliefs = store.points, store.rows, np.zeros((len(store), 5))
    beliefs[np.arange(len(store)).repeat(np.diff(points.start)), points.state] = points.mass
    assert len(beliefs) > (8 if forced else 30) and beliefs.sum(axis=1) == pytest.approx(1)
    chances, value = reference.joint(problem), (beliefs @ vectors.T).max(axis=1)
    future = np.einsum("ps,asto,kt->paok", beliefs, chances, vectors, optimize=True).max(axis=3)
    q = (beliefs @ problem.R.T + model.discount * future.sum(axis=2)).ravel()
    least = q - 1e-10 * (1 + np.abs(q))
    assert (points.q >= least).all() and (points.upper >= value - 1e-9).all()
    for cell in np.flatnonzero(points.row >= 0):
        entries = slice(*rows.start[points.row[cell] :][:2])
        ahead = rows.weight[entries] @ value[rows.target[entries]]
        assert rows.constant[points.row[cell]] + ahead >= least[cell]


def test_each_bound_uses_the_beliefs_of_the_other(monkeypatch):
    model, searches, adopted = random_model(3, states=5), watch_searches(monkeypatch), set()
    adopt = new_points.PointSource._from_witnesses

    def noted(*given):
        out = adopt(*given)
        adopted.update(out.key[: out.count[0]][out.twin[: out.count[0]] < 0])
        return out

    monkeypatch.setattr(new_points.PointSource, "_from_witnesses", noted)
    monkeypatch.setattr("rpomdp.solvers.search.guided.run_guided", lambda *_: 1)
    assert rpomdp.plan(model, gap=1e-4, time_limit=20).status == "converged"
    assert adopted & set(searches[-1].points.store.points.key)


def test_points_are_forgotten_to_stay_within_the_memory_limit(monkeypatch):
    model, searches, sizes = rpomdp.load("office-a-noisy"), watch_searches(monkeypatch), []
    monkeypatch.setattr(upper_bound, "_LEAST_GROWTH", 0)
    monkeypatch.setattr(Gains, "is_behind", lambda *_: True)
    halt_after(monkeypatch, 150)
    for spare in (2**40, 2**17):
        monkeypatch.setattr(Memory, "spare", lambda _, spare=spare: spare)
        plan = rpomdp.plan(model, known_start=True)
        sizes.append(len(searches[-1].points.store) - model.n_states)
        assert 0.68 < plan.upper < plan.history[0].upper
    assert sizes[1] < sizes[0] / 2


def test_work_goes_to_the_bound_that_gains():
    rising, level = Gains(), Gains()
    for _ in range(1000):
        if rising.is_behind(level, 0.1, 0.7):
            rising.add(10, 1.0)
        else:
            level.add(10, 0.0)
    assert rising.work == pytest.approx(7000, abs=50)
    assert not level.is_behind(rising, 0.1, 0.7)


def test_a_discount_near_1_ends_at_the_allowance_for_rounding():
    plan = rpomdp.plan(rpomdp.load("tiger"), discount=0.9995, gap=1e-6, time_limit=60)
    assert plan.status == "precision_limit" and plan.upper - plan.lower < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_closes_where_a_state_is_reached_with_several_sensors(seed):
    model = random_model(seed, previous_state=True)
    assert rpomdp.plan(model, gap=1e-4, time_limit=20).status == "converged"
