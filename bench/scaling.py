"""How time and memory grow with the model, and shrink with threads."""

import tempfile
from pathlib import Path

from tables import heading, line, megabytes, run_sections

import rpomdp
from rpomdp.benchmark import run_suite


def size(_: Path) -> None:
    """Generated noisy offices at radius 1, to a residual of 0.001 and to a gap of 0.002."""
    heading(
        [
            *("States", "Asked for", "One thread, s", "Two, s", "Ratio", "Sweeps"),
            *("Lower", "Upper", "Peak MB", "Status"),
        ]
    )
    goals = {"Residual 0.001": {"epsilons": 1e-3}, "Gap 0.002": {"gaps": 2e-3}}
    for locations in (250, 2500, 25_000, 250_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "m.pomdp")
            rpomdp.save_model(rpomdp.office(rpomdp.generate_map(locations), noisy=True), path)
            for title, goal in goals.items():
                one, two = run_suite(
                    path, radii=1, threads=[1, 2], time_limits=900, grace=600, peers=False, **goal
                ).rows
                times = one["seconds"], two["seconds"], f"{one['seconds'] / two['seconds']:.2f}"
                figures = two["iterations"], two["lower"], two["upper"]
                ending = megabytes(two["peak_bytes"]), two["status"]
                line(4 * locations + 1, title, *times, *figures, *ending)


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
