"""HiGHS shares its threads with other users of it, and its failures are told."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, linprog

import rpomdp
from rpomdp.runtime import highs
from tests.runtime.cluster.cluster_tasks import LOOPBACK


def by_highspy():
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 2)
    solver.addVar(0, 1)
    return solver.run() == highspy.HighsStatus.kOk


def by_scipy():
    with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
        return linprog([-1], bounds=(0, 1), options={"threads": 2}).success


def by_us():
    """Asks, as a kernel would, where (0.6, 0.6) is best against the two unit vectors."""
    alpha, tiles, belief, mixture = np.full(2, 0.6), np.eye(2, 8), np.zeros(2), np.zeros(2)
    highs._fallback(
        alpha.ctypes.data, 1, tiles.ctypes.data, 2, 2, belief.ctypes.data, mixture.ctypes.data
    )
    return np.allclose(belief, 0.5)


@pytest.mark.parametrize("theirs", [by_highspy, by_scipy])
@pytest.mark.parametrize("first", [0, 1])
def test_we_take_turns_on_a_thread_with_another_thread_count(theirs, first):
    turns = [by_us, theirs, by_us, theirs][first:]
    with ThreadPoolExecutor(1) as pool:
        assert [pool.submit(turn).result() for turn in turns] == [True] * len(turns)


def refuse(solver):
    return highspy.HighsStatus.kError


def run_out(solver):
    raise MemoryError("no room")


@pytest.mark.parametrize(("run", "reason"), [(refuse, "model status"), (run_out, "no room")])
def test_a_failure_is_a_warning_and_the_value_stays_right(monkeypatch, run, reason):
    model = rpomdp.load("tiger")
    monkeypatch.setattr(highspy.Highs, "run", run)
    with pytest.warns(RuntimeWarning, match=f"HiGHS failed .*{reason}"):
        solution = rpomdp.solve(model, horizon=3, lp="highs")
    assert solution.value() == pytest.approx(rpomdp.solve(model, horizon=3).value())


def test_a_failure_on_a_dask_worker_is_a_warning_on_the_client(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(highspy.Highs, "run", refuse)
    local = {"n_workers": 1, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(**local, **LOOPBACK) as cluster,
        pytest.warns(RuntimeWarning, match="HiGHS failed"),
    ):
        rpomdp.solve(rpomdp.load("tiger"), horizon=3, lp="highs", client=cluster)


def test_a_long_lp_is_solved_in_stretches_and_given_up_on_a_halt(monkeypatch):
    rng, stop = np.random.default_rng(0), np.zeros(1, np.int64)
    alphas, vectors = rng.normal(size=(1, 150)), rng.normal(size=(400, 150))
    monkeypatch.setattr(highs._local, "stop", stop, raising=False)
    looks, halted = [], highs._halted
    monkeypatch.setattr(highs, "_halted", lambda: looks.append(None) or halted())
    belief, mixture = np.full((2, 1, 150), np.nan)
    highs.solve_batch(alphas, vectors, belief, mixture)
    assert len(looks) > 1
    assert ((alphas - vectors) @ belief[0]).min() == pytest.approx((alphas - mixture).max())
    stop[0], belief[:] = 1, np.nan
    highs.solve_batch(alphas, vectors, belief, mixture)
    assert np.isnan(belief).all()
