"""`plan` with a deadline or a goal, on the model checkers' problems and some others."""

import csv
import runpy
from pathlib import Path

from tables import heading, line, megabytes, run_sections

import rpomdp
from rpomdp.benchmark import run_suite

BEYOND = {"refuel-20": "0.33 to 0.9", "drone-4-1": "upper 0.93", "rocks-12": "closed"}


def records(models: Path) -> None:
    """60 s each. Both ends should be as good as the record's, to 1e-3 of its size."""
    table = models.parent / "goals" / "records.tsv"
    with open(table) as file:
        published = list(csv.DictReader(file, delimiter="\t"))
    rows = run_suite(table, methods="plan", gaps=1e-5, time_limits=60, threads=2).rows
    heading(["Model", "States", "Record", "rpomdp", "Seconds", "Peak MB", "As good", "Target"])
    for record, row in zip(published, rows, strict=True):
        name, lower, upper = record["file"].split(".drn")[0], record["lower"], record["upper"]
        slack = 1e-3 * float(upper)
        level = float(lower) - slack <= row["lower"] and row["upper"] <= float(upper) + slack
        bounds = f"{lower} to {upper}", f"{row['lower']:.6f} to {row['upper']:.6f}"
        costs = row["seconds"], megabytes(row["peak_bytes"])
        line(name, row["states"], *bounds, *costs, level, BEYOND.get(name, ""))


def others(models: Path) -> None:
    """The first four should reach a gap of 0.1% in 2 s, and cit one of 0.01 in 30 s."""
    folder = models.parent / "faults"
    grid, clock = (
        rpomdp.load(folder / "grid.pomdp"),
        rpomdp.load(folder / "clock.pomdpx", discount=1),
    )
    heading(["Problem", "Lower", "Upper", "Seconds"])
    for title, model, horizon, gap, seconds in [
        ("grid, horizon 40", grid, 40, 0.016, 2),
        ("grid", grid, None, 0.016, 2),
        ("clock", clock, None, 0.0079, 2),
        ("screening", runpy.run_path(str(folder / "screening.py"))["make"](), None, 0.029, 2),
        ("cit, horizon 100", rpomdp.load(models / "cit.POMDP"), 100, 0.001, 30),
    ]:
        plan = rpomdp.plan(model, horizon=horizon, gap=gap, time_limit=seconds, threads=2)
        line(title, f"{plan.lower:.6g}", f"{plan.upper:.6g}", plan.seconds)


if __name__ == "__main__":
    run_sections(__doc__, records, others)
