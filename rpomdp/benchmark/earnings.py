"""The fields of a row that come from simulation. None of them is proved."""

from typing import Any

import rpomdp
from rpomdp.model.analysis import final_states
from rpomdp.policy.simulation import step_limit

_TRIALS = 10_000  # their standard error is a hundredth of the spread
# With no discount QMDP may never finish, and at the usual step limit a few such trials would take
# all the time. This is seven times what a good agent needs in the largest world.
UNDISCOUNTED_STEPS = 3000


def of_plan(plan: "rpomdp.Plan") -> dict[str, Any]:
    return {"agent_kind": plan.agent_kind} | _fields(plan.model, plan.earnings)


def of_qmdp(
    model: "rpomdp.POMDP", horizon: int | None, known_start: bool, seconds: float, threads: int
) -> dict[str, Any]:
    steps = UNDISCOUNTED_STEPS if model.discount == 1 and horizon is None else None
    run = rpomdp.simulate(
        model,
        "qmdp",
        trials=_TRIALS,
        steps=step_limit(model, horizon, steps),
        known_start=known_start,
        time_limit=seconds,
        threads=threads,
    )
    if not run.trials:
        return {"message": f"no trial of QMDP ended within {seconds:g} s"}
    return {f"qmdp_{name}": value for name, value in _fields(model, run).items()}


def unfinished(model: "rpomdp.POMDP", run: "rpomdp.Simulation") -> float | None:
    """The share of trials that the step limit ended. None where no trial can end otherwise."""
    return run.unfinished if len(final_states(model)) else None


def _fields(model: "rpomdp.POMDP", run: "rpomdp.Simulation | None") -> dict[str, Any]:
    if run is None:
        return {}
    return {
        "earnings": run.estimate,
        "earnings_stderr": run.estimate_stderr,
        "trials": run.trials,
        "steps": run.steps,
        "unfinished": unfinished(model, run),
    }
