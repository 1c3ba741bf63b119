"""`plan`: a policy for the real model, with a proved gap."""

from collections.abc import Callable
from typing import Any

from rpomdp.common import options
from rpomdp.common.atomic import PathLike
from rpomdp.common.progress import Progress, Summary
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.plan_values import PlanValues
from rpomdp.policy.solution import Plan
from rpomdp.regions.systems import natural_regions
from rpomdp.runtime.run import Run
from rpomdp.solvers.base import Accuracy, Problem
from rpomdp.solvers.checkpoint import Checkpoint
from rpomdp.solvers.driver import drive
from rpomdp.solvers.search.planner import Planner
from rpomdp.solvers.solve import prepared


def plan(
    model: POMDP,
    *,
    gap: float = 1e-3,
    time_limit: float | None = None,
    known_start: bool = False,
    discount: float | None = None,
    memory_limit: int | str | None = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: Callable[[Progress], object] | None = None,
    client: Any = None,
) -> Plan:
    """Find an agent that earns at least ``lower``, and prove that none earns more than ``upper``.

    It runs until ``upper - lower <= gap``, the time limit or Ctrl-C, and the plan is usable
    whichever ends it. With ``known_start`` the bounds are on the mean over start states told to
    the agent. The other arguments are those of :func:`rpomdp.solve`.

    Example:
        >>> import rpomdp
        >>> tiger = plan(rpomdp.load("tiger"), gap=0.01)
        >>> tiger.lower < 19.37136 < tiger.upper
        True
    """
    model, known_start = prepared(model, discount, None), bool(known_start)
    gap = options.positive("gap", gap, zero=True)
    saving = Checkpoint(checkpoint, resume, {"command": "plan", "known_start": known_start})
    run = Run(threads, time_limit, memory_limit, progress, client)
    run.memory.advice = "raise --memory-limit, or widen --gap"
    problem = Problem(model, natural_regions(model), run, Accuracy(gap=gap))
    planner = Planner(problem, gap, known_start)

    def package(summary: Summary) -> Plan:
        summary = summary._replace(radius=0, known_start=known_start)
        return Plan(PlanValues(model, planner.controller()), summary)

    return drive(problem, planner, package, saving)
