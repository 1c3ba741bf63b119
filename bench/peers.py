"""rpomdp beside pomdp-solve and SARSOP (pomdpsol), which must be on PATH, on public models."""

import math
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from tables import OFFICES, heading, line, megabytes, run_sections

from rpomdp.benchmark import run_suite
from rpomdp.benchmark.cases import POMDP_SOLVE, SARSOP, Case
from rpomdp.benchmark.measuring import Setting, measure
from rpomdp.benchmark.peers import find
from rpomdp.benchmark.sources import find_models
from rpomdp.formats.goal import Goal
from rpomdp.runtime.run import Run

Row = dict[str, Any]
HORIZONS = {
    **dict.fromkeys(["tiger.95", "cheese.95", "paint.95", "4x4.95"], 400),
    **{"4x3.95": 9, "shuttle.95": 8, "network": 20, "aloha.10": 3, "hallway": 3},
}
LONG_HORIZONS = {"4x3.95": 10, "shuttle.95": 20}
SMALL = ["tiger.95", "paint.95", "cheese.95", "4x4.95", "shuttle.95", "network", "4x3.95"]
NAVIGATION = ["cit.POMDP", "mit.POMDP", "fourth.POMDP.gz"]
OTHERS = [
    *("hallway.POMDP", "hallway2.POMDP", "TagAvoid.pomdp", "underwaterNav.POMDP.gz"),
    *("RockSample_5_7.pomdp.gz", "RockSample_7_8.pomdpx", "RockSample_11_11.pomdpx"),
]


def ours(model: Path | str, **settings: Any) -> list[Row]:
    return run_suite(model, peers=False, **settings).rows


def theirs(model: Path | str, program: str, repeats: int = 1, **settings: Any) -> Row:
    """A peer's row as `rpomdp bench` measures it, on settings that may differ from ours."""
    executable = find(program, None) or sys.exit(f"{program} is not on PATH")
    sources = find_models([model], Goal())
    setting = Setting(sources, {program: executable}, [], repeats, 200.0)
    return measure(
        Run(1).threads.workspace, setting, None, Case(next(iter(sources)), program, **settings)
    )


def exact(models: Path) -> None:
    """Finite horizons at a tolerance of 1e-6, one thread each. The peer has its better time of
    that tolerance and its default."""
    _exact(models, HORIZONS, (1e-6, None))


def longer(models: Path) -> None:
    """The same at horizons that take the peer about a minute, at 1e-6 alone."""
    _exact(models, LONG_HORIZONS, (1e-6,))


def _exact(models: Path, horizons: dict[str, int], tolerances: tuple[float | None, ...]) -> None:
    heading(
        [
            "Model",
            "Horizon",
            "rpomdp, s",
            "pomdp-solve, s",
            "Ratio",
            "Whole processes, s",
            "Value difference",
        ]
    )
    ratios, wholes = [], []
    for name, horizon in horizons.items():
        path = models / f"{name}.POMDP"
        (row,) = ours(path, horizons=horizon, tolerance=1e-6, repeats=3, threads=1)
        runs = [
            theirs(path, POMDP_SOLVE, horizon=horizon, tolerance=t, time_limit=150.0)
            for t in tolerances
        ]
        peer = min(runs, key=lambda run: run["seconds"])
        ratios.append(peer["seconds"] / row["seconds"])
        wholes.append(peer["process_seconds"] / row["process_seconds"])
        whole = f"{row['process_seconds']:.2f}, {peer['process_seconds']:.2f}"
        difference = abs(row["value"] / peer["value"] - 1)
        line(
            name,
            horizon,
            row["seconds"],
            peer["seconds"],
            round(ratios[-1]),
            whole,
            f"{difference:.0e}",
        )
    print(f"\nGeometric mean {statistics.geometric_mean(ratios):.0f}x, least {min(ratios):.0f}x")
    print(f"Whole processes: {statistics.geometric_mean(wholes):.1f}x")


def residual(models: Path) -> None:
    """An infinite horizon to a residual of 1e-4. The peer is stopped after 120 s."""
    heading(["Model", "rpomdp, s", "pomdp-solve, s", "Ratio", "Whole processes, s"])
    ratios = []
    for name in SMALL:
        path = models / f"{name}.POMDP"
        (row,) = ours(path, epsilons=1e-4, threads=2, repeats=3)
        peer = theirs(path, POMDP_SOLVE, epsilon=1e-4, time_limit=120.0)
        seconds, more = (120.0, ">") if peer["status"] == "time_limit" else (peer["seconds"], "")
        ratios.append(seconds / row["seconds"] if row["status"] == "converged" else math.nan)
        whole = f"{row['process_seconds']:.2f}, {more}{peer['process_seconds']:.2f}"
        line(name, row["seconds"], f"{more}{seconds:.3g}", f"{more}{ratios[-1]:.0f}", whole)
    print(f"\nGeometric mean {statistics.geometric_mean(ratios):.0f}x")


def _plans(cases: list[Path | str], seconds: float, peer_seconds: float) -> None:
    heading(
        [
            "Model",
            "SARSOP",
            "rpomdp, 1 thread",
            "rpomdp, 2 threads",
            "Gap ratio at 1, 2",
            "Peak MB",
            "Off the clock, s: SARSOP, rpomdp",
        ]
    )
    for model in cases:
        settings: Row = {"methods": "plan", "gaps": 1e-3, "time_limits": seconds}
        with ThreadPoolExecutor(1) as pool:  # SARSOP has one thread, and so a core to itself
            running = pool.submit(theirs, model, SARSOP, gap=1e-3, time_limit=peer_seconds)
            rows, peer = ours(model, threads=1, **settings), running.result()
        rows += ours(model, threads=2, **settings)
        bounds = [f"{row['lower']:.4g} to {row['upper']:.4g}" for row in (peer, *rows)]
        gap = peer["upper"] - peer["lower"]
        ratios = ", ".join(f"{gap / (row['upper'] - row['lower']):.1f}" for row in rows)
        loads = ", ".join(
            f"{row['process_seconds'] - row['seconds']:.1f}" for row in (peer, rows[1])
        )
        line(
            Path(model).name,
            *bounds,
            ratios,
            megabytes(max(row["peak_bytes"] for row in rows)),
            loads,
        )


def quick(models: Path) -> None:
    """Plans after 3 s, against SARSOP after 60 s."""
    _plans([*(models / name for name in NAVIGATION), *OFFICES], 3, 60)


def equal(models: Path) -> None:
    """Plans after 30 s each."""
    _plans([models / name for name in NAVIGATION + OTHERS], 30, 30)


def closed(models: Path) -> None:
    """Plans to a gap of 0.001."""
    heading(["Model", "SARSOP, s", "rpomdp, 1 thread, s", "rpomdp, 2 threads, s"])
    for name in ("tiger.95", "4x3.95", "shuttle.95"):
        path = models / f"{name}.POMDP"
        rows = ours(path, methods="plan", gaps=1e-3, threads=[1, 2], repeats=3)
        peer = theirs(path, SARSOP, 3, gap=1e-3)
        line(
            name,
            *(
                row["seconds"] if row["status"] == "converged" else row["status"]
                for row in (peer, *rows)
            ),
        )


if __name__ == "__main__":
    run_sections(__doc__, exact, longer, residual, quick, equal, closed)
