"""`plan` on large models. Each run has a process of its own, for its peak memory."""

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp
from tables import heading, line, run_sections

import rpomdp

T = TypeVar("T")
COLUMNS = ["Lower", "Upper", "Agent earns", "Step, us", "Seconds", "Peak MB"]


class Measured(NamedTuple):
    lower: float
    upper: float
    earned: str
    step: float
    seconds: float
    peak: int
    history: list[tuple[float, float, float]]  # seconds, lower and upper


def office(states: int, noisy: bool = False) -> rpomdp.POMDP:
    return rpomdp.office(rpomdp.generate_map(states // 4), noisy=noisy)


def peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def in_new_process(task: Callable[..., T], *arguments: object) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def _step_time(plan: rpomdp.Plan, trace: np.ndarray, known_start: bool) -> float:
    """The median microseconds of an agent's step along a trial; NaN with visible values."""
    if plan.model.visible is not None:
        return np.nan
    agent, times = plan.agent(int(trace[0, 0]) if known_start else None), []
    for _, action, observation in trace.tolist():
        began = time.perf_counter()
        agent.act()
        agent.observe(action, observation)
        times.append(time.perf_counter() - began)
    return 1e6 * float(np.median(times))


def _measure(make: Callable[[], rpomdp.POMDP], options: dict) -> Measured:
    warnings.simplefilter("ignore", rpomdp.ModelWarning)
    model = make()
    plan = rpomdp.plan(model, **{"threads": 2, "gap": 1e-6} | options)
    peak = peak_megabytes()
    run = rpomdp.simulate(model, plan, trials=10_000, time_limit=1.5)
    step = _step_time(plan, run.trace, plan.known_start)
    earned = f"{run.mean:.4g} ± {run.stderr:.1g}"
    history = [(moment.seconds, moment.lower, moment.upper) for moment in plan.history]
    return Measured(plan.lower, plan.upper, earned, step, plan.seconds, peak, history)


def measure(make: Callable[[], rpomdp.POMDP], **options: object) -> Measured:
    return in_new_process(_measure, make, options)


def _row(title: str, found: Measured, target: object) -> None:
    bounds = f"{found.lower:.4f}", f"{found.upper:.4f}"
    line(title, *bounds, found.earned, f"{found.step:.0f}", found.seconds, found.peak, target)


def sizes(_: Path) -> None:
    """Generated offices with a known start."""
    heading(["States", *COLUMNS, "Target"])
    for states, noisy, seconds, target in [
        (1001, False, 5, "0.745"),
        (10_001, False, 30, "0.46 in 1 GB"),
        (100_001, False, 120, "0.165 in 4 GB"),
        (10_001, True, 60, "0.20"),
    ]:
        found = measure(partial(office, states, noisy), time_limit=seconds, known_start=True)
        _row(f"{states:,}{', noisy' * noisy}", found, target)


def lost(_: Path) -> None:
    """Noisy office A from the uniform start, 30 s."""
    heading(["World", *COLUMNS, "Target"])
    _row("Noisy A", measure(partial(rpomdp.load, "office-a-noisy"), time_limit=30), "0.50")


def sensor_ring(states: int = 800, sensors: int = 8) -> rpomdp.POMDP:
    """Slippery steps and jumps round a ring, seen through several three-valued sensors."""
    here, rng = np.arange(states), np.random.default_rng(0)

    def shift(by: int) -> sp.csr_array:
        return sp.csr_array((np.ones(states), (here, (here + by) % states)))

    moves = [0.8 * shift(k) + 0.1 * shift(0) + 0.1 * shift(k + 1) for k in (1, -2, 20, -21)]
    sights = np.ones((states, 1))
    for truth in rng.integers(0, 3, (states, sensors)).T:
        reading = np.where(truth[:, None] == np.arange(3), 0.8, 0.1)
        sights = (sights[:, :, None] * reading[:, None, :]).reshape(states, -1)
    rewards = np.tile(np.where(here % 97, -1.0, 10.0), (4, 1))
    return rpomdp.POMDP(moves, [sp.csr_array(sights)] * 4, rewards, 0.95)


def observations(_: Path) -> None:
    """800 states and 6,561 observations, 10 s."""
    heading(["Threads", *COLUMNS, "Target"])
    for count in (1, 2):
        _row(str(count), measure(sensor_ring, time_limit=10, threads=count), "a gap of 27.5")


def threads(_: Path) -> None:
    """Seconds to a gap on one thread and on two, which do the same work. The target is 1.8x."""
    heading(["Work", "One, s", "Two, s", "Ratio"])
    for title, make, gap in [
        ("1,001 states", partial(office, 1001), 0.025),
        ("10,001 states", partial(office, 10_001), 0.04),
        ("Noisy office A", partial(rpomdp.load, "office-a-noisy"), 0.15),
    ]:
        one, two = (measure(make, gap=gap, known_start=True, threads=n).seconds for n in (1, 2))
        line(f"{title}, to a gap of {gap}", one, two, one / two)


if __name__ == "__main__":
    run_sections(__doc__, sizes, lost, observations, threads)
