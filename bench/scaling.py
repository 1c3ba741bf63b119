"""How time and memory grow with the model, and shrink with threads."""

import tempfile
import time
from pathlib import Path

from tables import heading, line, megabytes, run_sections

import rpomdp
from rpomdp.benchmark import run_suite
from rpomdp.regions.systems import radius_regions
from rpomdp.regions.vectors import take
from rpomdp.runtime.run import Run
from rpomdp.solvers.base import Problem
from rpomdp.solvers.points.sweeps import Sweeper


def _one_sweep(model: rpomdp.POMDP) -> float:
    """Seconds for one thread to back up every first point of every region, trying all actions."""
    run = Run(threads=1)
    sweeper = Sweeper(Problem(model, radius_regions(model, 1, run.memory), run))
    points = take(sweeper.points, sweeper.problem.sizes, sweeper._order)
    began = time.perf_counter()
    sweeper._run(sweeper.vectors, [sweeper._order], [points], 0.0, 1)
    return time.perf_counter() - began


def size(_: Path) -> None:
    """Generated noisy offices at radius 1, to a residual of 0.001."""
    heading(["States", "Seconds", "Sweeps", "One sweep on one thread, ms", "Peak MB", "Status"])
    _one_sweep(rpomdp.load("office-b"))
    for locations in (250, 2500, 25_000):
        with tempfile.TemporaryDirectory() as folder:
            model, path = (
                rpomdp.office(rpomdp.generate_map(locations), noisy=True),
                Path(folder, "m.pomdp"),
            )
            rpomdp.save_model(model, path)
            (row,) = run_suite(
                path, radii=1, threads=2, time_limits=300, grace=120, peers=False
            ).rows
        figures = row["seconds"], row["iterations"], 1e3 * _one_sweep(model)
        line(model.n_states, *figures, megabytes(row["peak_bytes"]), row["status"])


def threads(models: Path) -> None:
    """One thread against two: the median of three runs."""
    heading(["Work", "One, s", "Two, s", "Ratio"])
    for title, model, settings in [
        ("4x3, horizon 11", models / "4x3.95.POMDP", {"horizons": 11}),
        ("4x3, residual 1e-4", models / "4x3.95.POMDP", {"epsilons": 1e-4}),
        (
            "Office A, radius 1, incremental pruning",
            "office-a",
            {"radii": 1, "methods": "incprune"},
        ),
        ("Office A, radius 2, residual 0.001", "office-a", {"radii": 2}),
        ("Noisy office A, radius 2, gap 0.001", "office-a-noisy", {"radii": 2, "gaps": 1e-3}),
        ("mit, plan to a gap of 0.01", models / "mit.POMDP", {"methods": "plan", "gaps": 0.01}),
    ]:
        one, two = run_suite(model, threads=[1, 2], repeats=3, peers=False, **settings).rows
        line(title, one["seconds"], two["seconds"], f"{one['seconds'] / two['seconds']:.2f}")


if __name__ == "__main__":
    run_sections(__doc__, size, threads)
