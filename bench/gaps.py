"""The gaps that `plan` proves in 30 s, beside those of another checkout and of SARSOP."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from peers import theirs
from plans import measure
from tables import OFFICES, heading, line

import rpomdp
from rpomdp.benchmark.cases import SARSOP
from rpomdp.benchmark.machine import machine
from rpomdp.benchmark.peers import find

SECONDS, EARLY = 30, 3
# In geometric mean the gaps should be half the baseline's, and none wider, at either time.
TARGETS = {
    "cit.POMDP": "lower 0.8342, gap 0.001",
    "mit.POMDP": "lower 0.8768",
    "fourth.POMDP.gz": "lower 0.5979",
    "hallway.POMDP": "lower 1.018",
    "hallway2.POMDP": "0.51 to 0.55",
    "TagAvoid.pomdp": "-6.012 to -5.3",
    "underwaterNav.POMDP.gz": "lower 750",
    "RockSample_5_7.pomdp.gz": "lower 24.7",
    "RockSample_7_8.pomdpx": "lower 21.69",
    "RockSample_11_11.pomdpx": "lower 22.34, in 1 GB",
    "office-a": "",
    "office-a-noisy": "0.65 to 0.725",
    "office-b": "",
    "office-b-noisy": "0.71 to 0.795",
}
_BASELINE = """
import json, sys, rpomdp
model, options = rpomdp.load(sys.argv[1]), json.loads(sys.argv[2])
history = rpomdp.plan(model, **options).history
print(json.dumps([(moment.seconds, moment.lower, moment.upper) for moment in history]))
"""
History = list[tuple[float, float, float]]


def _baseline(checkout: Path, model: str, options: dict) -> History:
    paths = {"PYTHONPATH": os.pathsep.join([str(checkout), str(checkout / "kernels")])}
    command = [sys.executable, "-W", "ignore", "-c", _BASELINE, model, json.dumps(options)]
    done = subprocess.run(
        command, cwd=checkout, env=os.environ | paths, check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout)


def _gap(history: History, seconds: float) -> float | None:
    """None if nothing was reported by then."""
    gaps = [upper - lower for time, lower, upper in history if time <= seconds]
    return gaps[-1] if gaps else None


def _bounds(lower: float, upper: float) -> str:
    return f"{lower:.5g} to {upper:.5g}"


def _sarsop(model: str) -> str:
    if model in OFFICES or not find(SARSOP, None):  # it has no known start
        return ""
    row = theirs(model, SARSOP, gap=1e-6, time_limit=SECONDS)
    return _bounds(row["lower"], row["upper"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=TARGETS, help="models; all by default")
    parser.add_argument("--models", type=Path, default=Path("../shared/models"))
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit")
    given = parser.parse_args()
    models = [
        name if name in OFFICES else str(given.models.resolve() / name) for name in given.names
    ]
    print(machine())
    with ThreadPoolExecutor(2) as pool:  # SARSOP has one thread, and so a core to itself
        peers = list(pool.map(_sarsop, models))
    names = ["Model", "SARSOP", "Baseline", "rpomdp", f"Gap ratio at {SECONDS} s", f"At {EARLY} s"]
    heading([*names, "Agent earns", "Step, us", "Peak MB", "Target"])
    ratios: dict[float, list[float]] = {float("inf"): [], EARLY: []}
    for name, model, peer in zip(given.names, models, peers, strict=True):
        options = {"time_limit": SECONDS, "gap": 1e-6, "threads": 2, "known_start": name in OFFICES}
        old = _baseline(given.baseline.resolve(), model, options) if given.baseline else []
        new, cells = measure(partial(rpomdp.load, model), **options), []
        for seconds, found in ratios.items():
            gaps = _gap(new.history, seconds), _gap(old, seconds)
            found += [gaps[0] / gaps[1]] if gaps[0] and gaps[1] else []
            cells.append(f"{found[-1]:.2f}" if all(gaps) else "")
        bounds = peer, _bounds(*old[-1][1:]) if old else "", _bounds(new.lower, new.upper)
        line(name, *bounds, *cells, new.earned, f"{new.step:.0f}", new.peak, TARGETS.get(name, ""))
    if given.baseline:
        print("Geometric means:", *(f"{statistics.geometric_mean(r):.2f}" for r in ratios.values()))


if __name__ == "__main__":
    main()
