"""What `plan` proves and what its agent earns on large models of many kinds, beside QMDP."""

import argparse
import math
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path
from typing import Any

from plans import in_new_process, peak_megabytes
from tables import heading, line

import rpomdp
from rpomdp.benchmark.earnings import UNDISCOUNTED_STEPS, unfinished
from rpomdp.benchmark.machine import machine
from rpomdp.common import figures
from rpomdp.policy.simulation import step_limit
from rpomdp.worlds.families import FAMILIES, Family

TRIALS, SEED = 10_000, 1
GOALS: dict[str, dict[str, Any]] = {
    "lanes": {"reach": "goal", "cost": True},
    "drone-8-2": {"reach": "goal", "within": "notbad"},
    "network-3-8-20": {"reach": "done", "cost": True},
    "network-prio-2-8-20": {"reach": "done", "reward_model": "priority"},
}
STEPS = {"lanes": 30_000}  # its runs are long; other trials with no discount have the usual limit
USUAL = [name for name in FAMILIES if not name.startswith("rock-sample")] + list(GOALS)
# Everywhere: an agent no worse than QMDP, first bounds in 2 s, and 2 GB.
TARGETS = {
    "warehouse": "agent 147",
    "warehouse-discounted": "agent 80",
    "warehouse-penalty": "agent 1,000",
    "warehouse-lost": "agent 104",
    "warehouse-large": "agent 424",
    "costly-office": "agent 60, proved 600",
    "costly-office-large": "agent 200",
    "noisy-office": "agent 0.24",
    "office-deadline": "agent 0.39, proved 0.35",
    "odour": "agent 14.9, proved 20",
    "odour-large": "agent 37",
    "4-out-of-5": "agent 3,450, first bounds in 10 s, 3 GB",
    "lanes": "agent 4,850, proved 4,850",
    "network-prio-2-8-20": "agent 555, proved 550",
}
COLUMNS = ["States", "Values", "Proved bounds", "Agent", "It earns", "QMDP earns"]
COLUMNS += ["First bound, s", "Both bounds, s", "Seconds", "Peak MB"]


def _earned(model: rpomdp.POMDP, policy: object, **trials: Any) -> str:
    try:
        run = rpomdp.simulate(model, policy, trials=TRIALS, seed=SEED, **trials)
    except rpomdp.RpomdpError as error:
        return str(error)
    return _shown(model, run)


def _shown(model: rpomdp.POMDP, run: rpomdp.Simulation | None) -> str:
    if run is None or not run.trials:
        return "no trial ended in time"
    share = unfinished(model, run)
    cut_short = f", {100 * share:.3g}% unfinished" if share else ""
    return f"{run.estimate:.5g} ± {run.estimate_stderr:.2g} ({run.trials:,} trials{cut_short})"


def _first_seconds(plan: rpomdp.Plan, sides: Callable[..., bool]) -> float | str:
    """When ``any`` or ``all`` of the two bounds were first finite."""
    for moment in plan.history:
        if sides(b is not None and math.isfinite(b) for b in (moment.lower, moment.upper)):
            return moment.seconds
    return "never"


def _cells(case: Family, steps: int, given: argparse.Namespace) -> list[object]:
    warnings.simplefilter("ignore", rpomdp.ModelWarning)
    model, shared = case.make(), {"known_start": case.known_start, "threads": given.threads}
    plan = rpomdp.plan(model, horizon=case.horizon, time_limit=given.seconds, **shared)
    peak = peak_megabytes()
    endless = model.discount == 1 and case.horizon is None
    limit = step_limit(model, case.horizon, steps if endless else None)
    earned = partial(_earned, model, steps=limit, time_limit=given.trial_seconds, **shared)
    bounds = " to ".join(figures.bounds(plan.lower, plan.upper))
    agents = plan.agent_kind, _shown(model, plan.earnings), earned("qmdp")
    times = _first_seconds(plan, any), _first_seconds(plan, all), plan.seconds
    return [f"{model.n_states:,}", model.values, bounds, *agents, *times, peak]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=USUAL, help="cases; all but RockSample if none")
    parser.add_argument("--goals", type=Path, default=Path("../shared/goals"), help="the DRN files")
    parser.add_argument("--seconds", type=float, default=30, help="for each plan")
    parser.add_argument("--trial-seconds", type=float, default=5, help="for QMDP's trials")
    parser.add_argument("--threads", type=int, default=2)
    given = parser.parse_args()
    cases = FAMILIES | {
        name: Family(partial(rpomdp.load, given.goals / f"{name}.drn.gz", **goal))
        for name, goal in GOALS.items()
    }
    if unknown := set(given.names) - set(cases):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print(machine())
    heading(["Case", *COLUMNS, "Target"])
    for name in given.names:
        try:
            cells = in_new_process(_cells, cases[name], STEPS.get(name, UNDISCOUNTED_STEPS), given)
        except (rpomdp.RpomdpError, MemoryError, BrokenExecutor) as error:
            cells = ["", "", f"failed: {error}", *[""] * (len(COLUMNS) - 3)]
        line(name, *cells, TARGETS.get(name, ""))


if __name__ == "__main__":
    main()
