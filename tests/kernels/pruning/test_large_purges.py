"""Purges large enough to be screened, folded or shared out lose no more than they report."""

import numpy as np
import pytest

from rpomdp.runtime.run import Run
from rpomdp.solvers.exact import parallel_purge
from rpomdp.testing import check_purge
from rpomdp_kernels.pruning.purge import _WORTH_SCREENING
from tests.kernels.pruning.test_purge import both_routes, sphere


def as_rows(vectors):
    return np.hstack([vectors, np.zeros((len(vectors), vectors.shape[1] + 1))])


def cross_purge(a, b, lp, tolerance=0.0, threads=None):
    """The kept vectors and the loss: by one kernel call, or shared among some threads."""
    workers, n = Run(threads=threads or 1).threads, a.shape[1]
    if threads is None:
        sets, task = (as_rows(a), as_rows(b), as_rows(a[:0])), (0, len(a), True, True)
        rows, loss = parallel_purge._purge(workers.workspace, None, None, sets, task, tolerance, lp)
    else:
        shared = parallel_purge.Purger(workers, None, None, tolerance, lp)
        rows, loss = shared.cross_sum(as_rows(a), as_rows(b))
    workers.close()
    return rows[:, :n], loss


def purge(vectors, lp, tolerance=0.0, threads=None):
    return cross_purge(vectors, np.zeros_like(vectors[:1]), lp, tolerance, threads)


def assert_loses_at_most(loss, a, b, kept):
    n, rng = a.shape[1], np.random.default_rng(0)
    spread = rng.dirichlet(np.ones(n), 3000) * (rng.random((3000, n)) < 0.7)
    beliefs = np.vstack([np.eye(n), spread, a.clip(0, 1), b.clip(0, 1)])
    beliefs = beliefs[beliefs.any(axis=1)]
    beliefs = (beliefs / beliefs.sum(axis=1, keepdims=True)).T
    value = (a @ beliefs).max(axis=0) + (b @ beliefs).max(axis=0)
    shortfall = (value - (kept @ beliefs).max(axis=0)) / (1 + np.abs(value))
    assert shortfall.min() >= -1e-13
    assert (shortfall <= loss / (1 + np.abs(value)) + 1e-13).all()


def as_set(vectors):
    return sorted(map(tuple, vectors))


@pytest.mark.parametrize("threads", [None, 2])
@pytest.mark.parametrize("penalty", [False, True])
def test_screening_keeps_just_the_vectors_that_are_needed(penalty, threads):
    needed, rng = sphere(0, 400, 12), np.random.default_rng(1)
    if penalty:
        needed = np.column_stack([needed, np.where(rng.random(400) < 0.3, -1e9, 0.0)])
    mixtures = rng.dirichlet(np.full(400, 0.005), 300) @ needed - 1e-5
    vectors = rng.permutation(np.vstack([needed, needed[:50], mixtures]))
    kept, loss = purge(vectors, "auto", 1e-9, threads)
    assert kept.size > 1.5 * _WORTH_SCREENING
    assert set(as_set(needed)) <= set(as_set(kept))
    assert len(kept) == len(set(as_set(kept))) and loss <= 2e-9
    assert penalty or len(kept) == len(needed)


@pytest.mark.parametrize("tolerance", [0.0, 0.02])
def test_a_screened_cross_sum_loses_what_it_reports(tolerance):
    a, b = sphere(0, 70, 16), sphere(1, 30, 16)
    kept, loss = cross_purge(a, b, "auto", tolerance)
    assert kept.size > _WORTH_SCREENING and loss <= 2 * tolerance
    assert_loses_at_most(loss, a, b, kept)


@both_routes
@pytest.mark.parametrize("n", [3, 9])
def test_ties_across_many_tiles_are_broken_lexicographically(lp, n):
    rng = np.random.default_rng(n)
    corners = 6.0 * np.eye(n)
    on_the_facets = rng.multinomial(6, np.ones(n) / n, 150).astype(float)
    vectors = rng.permutation(np.vstack([on_the_facets, corners, corners]))
    assert as_set(purge(vectors, lp, 1e-9)[0]) == as_set(corners)
    level = np.column_stack([np.ones(len(vectors)), vectors])  # all tie at the first corner
    assert as_set(purge(level, lp, 1e-9)[0][:, 1:]) == as_set(corners)


@both_routes
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("twist", ["proportional", "opposed", "nearly", "penalty"])
def test_coordinates_fold_only_where_that_loses_nothing(lp, d, twist):
    rng = np.random.default_rng(d)
    columns, factors = np.arange(7) % d, rng.choice([0.125, 0.5, 1.0, 3.0], 7)
    factors[-1] *= -1 if twist == "opposed" else 1
    a, b = (np.round(256 * sphere(d + k, 5, d + 1))[:, columns] * factors for k in (0, 9))
    a += rng.integers(-9, 9, 7)
    if twist == "nearly":
        a[:, -1] += 1e-7 * rng.random(5)
    if twist == "penalty":
        a[:, 0] -= 1e9
    kept, loss = cross_purge(a, b, lp, 1e-11)
    assert_loses_at_most(loss, a, b, kept)
    if twist in ("proportional", "opposed"):
        check_purge((a[:, None] + b).reshape(-1, 7), kept, tolerance=loss)


@both_routes
def test_a_coordinate_under_a_penalty_does_not_stand_in_for_a_small_one(lp):
    step = 2.0**-21  # a few units in the last place of the penalty
    others = np.column_stack([sphere(0, 16, 2), np.zeros((16, 2))])
    vectors = np.vstack([others, [0, 0, 2 * step, step]]) - [0, 0, 1e9, 0]
    kept, loss = purge(vectors, lp, 1e-9)
    assert kept[:, 3].max() >= step - loss


@both_routes
@pytest.mark.parametrize("n", [1, 2, 4])
@pytest.mark.parametrize("shape", ["round", "ties", "penalty", "equal"])
def test_a_shared_purge_is_sound_and_the_same_on_any_threads(monkeypatch, lp, n, shape):
    monkeypatch.setattr(parallel_purge, "LARGE_CROSS_SUM", 1 if n == 4 else 4000)
    a, b = sphere(n, 19, n), sphere(n + 9, 7, n)
    if shape == "ties":
        a, b = np.round(4 * a), np.round(4 * b)
    if shape == "penalty":
        a[::3, 0] = b[1, -1] = -1e9
    if shape == "equal":
        a, b = a[[0] * 19], b[[0] * 7]
    for tolerance in (1e-12, 0.03):
        (kept, loss), (again, _) = (cross_purge(a, b, lp, tolerance, k) for k in (1, 3))
        assert np.array_equal(kept, again)
        assert len(kept) == len(set(as_set(kept))) and loss <= 2 * tolerance
        assert_loses_at_most(loss, a, b, kept)
