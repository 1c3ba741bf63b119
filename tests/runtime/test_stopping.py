"""However a call ends, its threads have ended too, and a Ctrl-C that it takes is announced."""

import _thread
import signal
import threading
import time
import warnings
from functools import partial

import numpy as np
import pytest

import rpomdp
from rpomdp.regions.systems import index_regions, radius_regions
from rpomdp.runtime import compiling
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.run import Run
from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import Stopped
from rpomdp_kernels.regions.radius import mark_contained
from tests.cases import interrupt_after


@pytest.fixture
def all_ended():
    """Says whether every thread since the start of the test has ended."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    before = set(threading.enumerate())
    yield lambda: set(threading.enumerate()) <= before
    signal.signal(signal.SIGINT, handler)


@pytest.fixture(scope="module")
def calls():
    office = rpomdp.office("R-o-o-G", discount=0.8)
    solution = rpomdp.solve(office, radius=0)
    return {
        "plan": partial(rpomdp.plan, office, gap=0.01, threads=2),
        "solve": partial(rpomdp.solve, office, radius=1, threads=2),
        "simulate": partial(rpomdp.simulate, office, solution, trials=50, threads=2),
        "tradeoff": partial(rpomdp.tradeoff, office, max_radius=1, trials=20, threads=2),
    }


def linger(stop):
    """Work that goes on until a little after the flag is raised."""
    deadline = time.monotonic() + 60
    while not stop[0] and time.monotonic() < deadline:
        time.sleep(0.005)
    time.sleep(0.05)


def in_first_jobs(monkeypatch, act):
    """Before the first round of jobs, start the other threads and call ``act(stop)``."""
    plain = Threads.map

    def mapping(self, *arguments):
        monkeypatch.setattr(Threads, "map", plain)
        plain(self, lambda *_: None, None, None, [()] * self.width)
        act(self.workspace.stop)
        return plain(self, *arguments)

    monkeypatch.setattr(Threads, "map", mapping)


def press_ctrl_c(stop, times=1):
    _thread.interrupt_main()
    linger(stop)
    for _ in range(times - 1):
        press_ctrl_c(stop)


def fail(_):
    raise ZeroDivisionError


every_call = pytest.mark.parametrize("name", ["plan", "solve", "simulate", "tradeoff"])


@every_call
def test_after_a_return(calls, name, all_ended):
    assert calls[name]().status in ("converged", "complete", "largest_radius")
    assert all_ended()


@every_call
def test_after_the_time_limit(calls, name, all_ended, monkeypatch):
    in_first_jobs(monkeypatch, linger)
    assert calls[name](time_limit=0.1).status == "time_limit"
    assert all_ended()


@every_call
def test_after_an_error(calls, name, all_ended, monkeypatch):
    in_first_jobs(monkeypatch, fail)
    with pytest.raises(ZeroDivisionError):
        calls[name]()
    assert all_ended()


@every_call
def test_after_ctrl_c_which_is_announced_once(calls, name, all_ended, monkeypatch):
    in_first_jobs(monkeypatch, press_ctrl_c)
    with pytest.warns(UserWarning, match="to stop a loop") as said:
        assert calls[name]().status == "interrupted"
    assert all_ended()
    assert [warning.filename for warning in said] == [__file__]


@pytest.mark.parametrize("name", ["plan", "solve", "simulate"])
def test_after_a_second_ctrl_c(calls, name, all_ended, monkeypatch):
    monkeypatch.setattr("rpomdp.runtime.run._LAST_WAIT", 60)
    in_first_jobs(monkeypatch, partial(press_ctrl_c, times=2))
    with pytest.raises(KeyboardInterrupt):
        calls[name]()
    assert all_ended()


def test_after_an_error_in_the_progress_callback(all_ended):
    run = Run(progress=fail)
    run.history.append(None)
    with pytest.raises(ZeroDivisionError):
        run.supervise(lambda: linger(run.stop))
    assert all_ended()


def test_after_set_up_that_the_time_limit_ends(all_ended):
    run = Run(time_limit=0)
    assert run.prepare(lambda: linger(run.stop) or "late", grace=0) is None
    assert all_ended()


def test_after_ctrl_c_in_set_up(all_ended):
    run = Run()
    with pytest.raises(KeyboardInterrupt):
        run.prepare(lambda: press_ctrl_c(run.stop))
    assert all_ended() and run.reason == "interrupted"


def test_each_interrupted_call_of_a_loop_is_announced():
    tiger = rpomdp.load("tiger")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("default")
        for _ in range(2):
            rpomdp.plan(tiger, gap=1e-6, progress=interrupt_after(1))
    assert [str(warning.message).count("KeyboardInterrupt") for warning in said] == [1, 1]


def test_abandoned_work_compiles_nothing_more():
    run = Run()
    run.abandoned.set()
    with pytest.raises(Stopped):
        run.prepare(compiling._fill_cache)


def test_regions_are_given_up_at_the_flag():
    office, stop = rpomdp.office("R-o-o-G"), np.ones(1, np.int64)
    with pytest.raises(Stopped):
        radius_regions(office, 2, Memory(), stop)
    twins = index_regions(np.array([0, 1, 2]), np.zeros(2, np.int32), 1)
    for flag, expected in [(stop, [False, False]), (0 * stop, [False, True])]:
        mark_contained(twins, contained := np.zeros(2, bool), flag)
        assert contained.tolist() == expected
