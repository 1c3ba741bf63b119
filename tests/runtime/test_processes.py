"""Long runs in real processes: signals, kills, a full disk, and several solves at once."""

import functools
import multiprocessing
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import rpomdp
from rpomdp.solvers import checkpoint
from tests.cases import assert_identical, random_model

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
FORK = multiprocessing.get_context("fork")
PATIENCE = 120

RUNS = {
    "auto": (rpomdp.solve, {"epsilon": 1e-6}),
    "points": (rpomdp.solve, {"method": "points", "epsilon": 1e-6}),
    "incprune": (rpomdp.solve, {"method": "incprune", "epsilon": 1e-4}),
    "horizon": (rpomdp.solve, {"horizon": 30}),
    "bracket": (rpomdp.solve, {"gap": 1e-4}),
    "plan": (rpomdp.plan, {"gap": 1e-4}),
}


def run(name, **more):
    make, options = RUNS[name]
    return make(random_model(0, discount=0.7), threads=2, **options, **more)


undisturbed = functools.cache(run)


@pytest.fixture
def start():
    """Starts a function in a forked process, which does not outlive the test."""
    children = []

    def start(function, *arguments):
        children.append(FORK.Process(target=function, args=arguments))
        children[-1].start()
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.join()


def save_until_killed(name, path, saves, midway):
    """Save at every step, and die in the middle of a save or just after one."""
    checkpoint._INTERVAL = checkpoint._RARITY = 0
    left, sync = [saves], os.fsync

    def sync_or_die(descriptor):
        left[0] -= 1
        if left[0] < 0:
            if midway:
                os.ftruncate(descriptor, 100)
            os.kill(os.getpid(), signal.SIGKILL)
        sync(descriptor)

    os.fsync = sync_or_die
    run(name, checkpoint=path, resume=True)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_killed_again_and_again_reaches_the_same_answer(start, tmp_path, name):
    expected, path, iterations = undisturbed(name), tmp_path / "checkpoint.npz", []
    for saves, midway in [(1, True), (2, False), (2, True)]:
        child = start(save_until_killed, name, path, saves, midway)
        child.join(PATIENCE)
        assert child.exitcode == -signal.SIGKILL
        iterations.append(rpomdp.load_solution(path).iterations)
    assert iterations == sorted(iterations) and iterations[-1] > iterations[0]
    resumed = run(name, checkpoint=path, resume=True)
    assert resumed.status == expected.status
    assert resumed.value() == pytest.approx(expected.value(), abs=1e-4)
    assert resumed.lower <= expected.upper and expected.lower <= resumed.upper


def run_until_signalled(name, path, working):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    make, options = RUNS[name]
    model = random_model(0, states=12, observations=6, discount=0.99)
    make(model, checkpoint=path, progress=lambda _: working.set(), threads=2, **options)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("name", RUNS)
def test_a_signal_ends_the_run_with_a_result(start, tmp_path, name, sent):
    undisturbed(name)
    path, working = tmp_path / "checkpoint.npz", FORK.Event()
    child = start(run_until_signalled, name, path, working)
    assert working.wait(PATIENCE)
    time.sleep(0.1)
    os.kill(child.pid, getattr(signal, sent))
    child.join(PATIENCE)
    assert child.exitcode == 0
    assert rpomdp.load_solution(path).status == "interrupted"


def resume_on_a_full_disk(name, path):
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    with pytest.warns(UserWarning, match=r"cannot write .*checkpoint.npz"):
        run(name, checkpoint=path, resume=True)


@pytest.mark.parametrize("name", ["auto", "plan"])
def test_a_full_disk_leaves_the_last_checkpoint_whole(start, tmp_path, name):
    path = tmp_path / "checkpoint.npz"
    undisturbed(name)
    run(name, checkpoint=path, time_limit=0)
    before = path.read_bytes()
    child = start(resume_on_a_full_disk, name, path)
    child.join(PATIENCE)
    assert child.exitcode == 0
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_solves_at_once_from_threads():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, RUNS))
    for name, result in zip(RUNS, results, strict=True):
        assert_identical(result, undisturbed(name))


def test_one_solution_serves_several_threads():
    solution = run("auto")
    beliefs = [[p / 300, 1 - p / 300, 0] for p in range(300)]
    with ThreadPoolExecutor(3) as pool:
        found = [q.tolist() for q in pool.map(solution.q_values, beliefs)]
    assert found == [solution.q_values(belief).tolist() for belief in beliefs]


@pytest.mark.parametrize("how", ["fork", "spawn"])
def test_solves_in_worker_processes(how):
    model = random_model(0)
    calls = [(rpomdp.solve, {}), (rpomdp.plan, {}), (rpomdp.solve, {"horizon": 4, "lp": "highs"})]
    expected = [make(model, **options) for make, options in calls]
    with multiprocessing.get_context(how).Pool(1) as pool:
        for (make, options), here in zip(calls, expected, strict=True):
            assert_identical(pool.apply_async(make, (model,), options).get(PATIENCE), here)
