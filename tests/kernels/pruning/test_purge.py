"""A purge keeps the value everywhere and nothing needless. One step of a model is one purge."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp.regions.systems import natural_regions
from rpomdp.regions.table import build_table
from rpomdp.regions.vectors import restricted
from rpomdp.runtime import highs
from rpomdp.runtime.run import Run
from rpomdp.testing import check_purge
from rpomdp_kernels.arrays import NO_ROOM, STOPPED
from rpomdp_kernels.pruning.update import update_regions
from tests import reference
from tests.cases import beliefs_in, random_model

both_routes = pytest.mark.parametrize("lp", ["auto", "highs"])


def purge(rows, lp, tolerance=0.0):
    actions, n = rows.shape
    model = rpomdp.POMDP([np.eye(n)] * actions, np.ones((actions, n, 1)), rows, 0.9)
    return rpomdp.solve(model, horizon=1, lp=lp, tolerance=tolerance, threads=1)


def sphere(seed, count, n):
    """Vectors that are each the only best one somewhere."""
    rows = np.random.default_rng(seed).random((count, n))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def awkward_rows(seed, n, shape):
    rng = np.random.default_rng(seed)
    if shape == "ties":
        return rng.integers(0, 4, (14, n)).astype(float)
    rows = sphere(seed, 6, n)
    if shape == "mixtures":
        rows = np.round(64 * rows)
        return rng.permutation(np.vstack([rows, rows[:3], (rows[1:] + rows[:-1]) / 2]))
    if shape == "near-parallel":
        return rng.random(n) + 1e-6 * np.vstack([rows, 0.97 * sphere(seed + 1, 6, n)])
    return np.vstack([rows, 0.97 * sphere(seed + 1, 6, n)])


@both_routes
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 5),
    shape=st.sampled_from(["ties", "mixtures", "near-parallel", "round"]),
    scale=st.sampled_from([2.0**-20, 1.0, 2.0**30]),
)
def test_a_purge_is_exact_at_any_scale(lp, seed, n, shape, scale):
    rows = scale * awkward_rows(seed, n, shape)
    solution = purge(rows, lp, 1e-12 * scale)
    check_purge(rows, solution.vectors(), tolerance=1e-12 * scale)
    assert np.array_equal(rows[solution.vector_actions()], solution.vectors())


@both_routes
@pytest.mark.parametrize("seed", range(4))
def test_a_penalty_sets_no_tolerance(lp, seed):
    rows = 1e-3 * awkward_rows(seed, 3, "round")
    rows[0], rows[1, 0], rows[2, 1] = -1e9, -1e9, -1e9
    check_purge(rows, purge(rows, lp).vectors())


@both_routes
def test_a_tolerance_is_the_most_that_is_lost(lp):
    rows = sphere(0, 60, 3)
    kept = purge(rows, lp, tolerance=0.02).vectors()
    assert len(kept) < 30
    assert max(reference.advantage(row, kept) for row in rows) <= 0.02 + 1e-9


def test_each_route_counts_its_lps():
    rows = awkward_rows(0, 4, "round")
    by_kernel, by_highs = purge(rows, "auto").lps, purge(rows, "highs").lps
    assert by_kernel["kernel"] > by_kernel["highs"]
    assert by_highs["highs"] > by_highs["kernel"] == 0


def _answers(fill):
    return lambda gaps: (fill(gaps[:, 0].shape), fill(gaps[:, :, 0].shape))


@pytest.mark.parametrize(
    "answer",
    [
        lambda gaps: None,
        _answers(np.zeros),
        _answers(np.ones),
        _answers(lambda shape: np.full(shape, np.nan)),
        _answers(lambda shape: np.full(shape, np.inf)),
        _answers(np.random.default_rng(0).standard_normal),
    ],
    ids=["failure", "zeros", "uniform", "nan", "infinite", "noise"],
)
def test_a_failed_or_wrong_lp_never_drops_a_vector(monkeypatch, answer):
    monkeypatch.setattr(highs, "_solve_blocks", answer)
    rows = sphere(0, 50, 4)
    solution = purge(rows, "highs")
    assert solution.lps["highs"] > 0
    assert set(solution.vector_actions()) == set(range(50))


def run_update(model, old, tolerance, lp="auto", room=2**16, stop=0):
    """The kernel's status, rows and loss, and whether it stayed within its heap."""
    run, regions = Run(threads=1), natural_regions(model)
    table = build_table(model, regions, run.threads)
    vectors = restricted(regions, old, np.zeros(len(old), np.int32))
    guarded, counts = np.full(room + 128, 7.0), np.zeros(2, np.int64)
    blocks, control = np.array([[0, 0, model.n_actions]]), run.threads.workspace.control(lp)
    run.stop[0] = stop
    length, loss = update_regions(
        table, vectors, blocks, (9999, 9999), tolerance, control, guarded[64:-64], counts
    )
    assert (guarded[:64] == 7).all() and (guarded[-64:] == 7).all()
    rows = guarded[64 : 64 + max(length, 0)].reshape(-1, 2 * model.n_states + 1)
    return length, rows[:, : model.n_states], loss


@both_routes
@pytest.mark.parametrize("tolerance", [0.0, 0.01])
def test_an_update_is_the_backup_less_the_loss_that_it_reports(lp, tolerance):
    model, old = random_model(3, observations=3), 5 * sphere(0, 9, 3)
    _, new, loss = run_update(model, old, tolerance, lp)
    problem = reference.dense(model)
    tables = reference.outcomes(problem)
    for belief in beliefs_in(range(3), 3, 300):
        shortfall = reference.backup(problem, [old], belief, tables=tables) - (new @ belief).max()
        assert -1e-12 <= shortfall <= loss + 1e-12
    assert loss <= 6 * tolerance


def test_an_update_with_little_room_says_so_or_gives_the_same_rows():
    model, old = random_model(3, observations=3), 5 * sphere(0, 9, 3)
    expected = run_update(model, old, 0.0)[1]
    outcomes = [run_update(model, old, 0.0, room=room) for room in range(0, 4000, 40)]
    assert {length == NO_ROOM for length, _, _ in outcomes} == {True, False}
    for length, rows, _ in outcomes:
        assert length == NO_ROOM or np.array_equal(rows, expected)


def test_an_update_obeys_the_stop_flag():
    assert run_update(random_model(3), 5 * sphere(0, 9, 3), 0.0, stop=1)[0] == STOPPED
