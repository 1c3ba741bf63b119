"""The paper's offices: regional solves, simulation, and what plans earn."""

import time
from pathlib import Path

from tables import OFFICES, heading, line, megabytes, run_sections

import rpomdp
from rpomdp.benchmark import run_suite

SOLVES = {
    "Radius 1, residual 0.001": {"radii": 1, "epsilons": 1e-3, "repeats": 3},
    "The same by incremental pruning": {"radii": 1, "epsilons": 1e-3, "methods": "incprune"},
    "Radius 2, gap 0.002": {"radii": 2, "gaps": 0.002},
    "Radius 3, gap 0.01": {"radii": 3, "gaps": 0.01},
    "Radius 2, residual 0.001": {"radii": 2, "epsilons": 1e-3},
}


def solves(_: Path) -> None:
    """Seconds and peak memory, with the bounds where a gap was asked for."""
    heading(["Work", *OFFICES])
    for title, settings in SOLVES.items():
        cells = []
        for row in run_suite(OFFICES, threads=2, time_limits=45, peers=False, **settings).rows:
            cell = f"{row['seconds']:.3g} s, {megabytes(row['peak_bytes'])} MB"
            if row["status"] != "converged":
                cell += f"; stopped at residual {row['residual']:.2g}"
            cells.append(
                cell + (f"; {row['lower']:.4f} to {row['upper']:.4f}" if row["gap"] else "")
            )
        line(title, *cells)


def baseline(_: Path) -> None:
    """Office B at radius 1: the default against incremental pruning with every LP on HiGHS."""
    settings = {"radii": 1, "epsilons": 1e-3, "threads": 2, "peers": False}
    (fast,) = run_suite("office-b", repeats=3, **settings).rows
    (slow,) = run_suite(
        "office-b", methods="incprune", lp="highs", time_limits=120, **settings
    ).rows
    print(f"default {fast['seconds']:.3g} s; baseline {slow['seconds']:.0f} s, {slow['status']} at")
    print(f"residual {slow['residual']:.2g}; ratio {slow['seconds'] / fast['seconds']:.0f}")


def simulation(_: Path) -> None:
    """Seconds for 10,000 trials of the radius-1 policy from a known start."""
    models = [rpomdp.load(name) for name in OFFICES]
    solutions = [rpomdp.solve(model, radius=1) for model in models]
    rpomdp.simulate(models[0], solutions[0], trials=1)
    heading(["Trials", *OFFICES])
    for title, oracle, steps in [
        ("With the oracle", True, None),
        ("Without it, 100 steps", False, 100),
        ("Without it, the default 917 steps", False, None),
    ]:
        cells = []
        for model, solution in zip(models, solutions, strict=True):
            began = time.perf_counter()
            rpomdp.simulate(
                model,
                solution,
                trials=10_000,
                steps=steps,
                oracle=oracle,
                known_start=True,
                threads=2,
            )
            cells.append(time.perf_counter() - began)
        line(title, *cells)


def earnings(_: Path) -> None:
    """Plans of 30 s with a known start, and 20,000 trials of 100 steps with the paper's scoring."""
    heading(["World", "Lower", "Upper", "Reward", "Standard error", "Largest radius"])
    for name in OFFICES:
        model = rpomdp.load(name)
        plan = rpomdp.plan(model, time_limit=30, known_start=True, threads=2)
        run = rpomdp.simulate(model, plan, trials=20_000, steps=100, threads=2)
        line(
            name,
            plan.lower,
            plan.upper,
            model.discount * run.mean,
            f"{run.stderr:.4f}",
            plan.radius,
        )


if __name__ == "__main__":
    run_sections(__doc__, solves, baseline, simulation, earnings)
