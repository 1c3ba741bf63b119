"""The loop that every solver runs in: step, report, save a checkpoint now and then."""

import math
from collections.abc import Callable
from typing import TypeVar

from rpomdp.errors import MemoryLimitError
from rpomdp.progress import Progress
from rpomdp.runtime.checkpoint import Checkpoint
from rpomdp.runtime.desk import Stopped
from rpomdp.solution import Solution, Summary
from rpomdp.solvers.base import Problem, Result, Solver

Made = TypeVar("Made", bound=Solution)
_SPACING = 0.01  # of the time so far, between entries of the history


def drive(
    problem: Problem, solver: Solver, package: Callable[[Summary], Made], checkpoint: Checkpoint
) -> Made:
    """Run the solver until it ends or is halted. ``package`` makes its result a solution."""
    run = problem.run
    advice = None

    def snapshot(status: str) -> Made:
        moment, lps = _progress(problem, solver.result), run.workers.lps + checkpoint.lps
        if run.workers is not run.threads:
            lps += run.threads.lps
        counts = {"kernel": int(lps[0]), "highs": int(lps[1])}
        return package(Summary(status, solver.name, moment, counts, (*run.history, moment), advice))

    def work() -> Made:
        nonlocal advice
        try:
            checkpoint.restore(problem, solver)
            while solver.result.status is None:
                run.check()
                solver.step()
                if not run.history or run.seconds > run.history[-1].seconds * (1 + _SPACING):
                    run.history.append(_progress(problem, solver.result))
                if checkpoint.due():
                    checkpoint.save(lambda: snapshot("interrupted"), solver.state)
        except Stopped:
            pass
        except MemoryError as error:
            refusal = error if isinstance(error, MemoryLimitError) else run.memory.exhausted()
            if solver.result.iterations == 0:
                raise refusal from None
            advice = str(refusal)
            run.halt("memory_limit")
        if run.reason == "memory_limit":
            advice = advice or str(run.memory.exhausted())
        solution = snapshot(solver.result.status or run.reason or "interrupted")
        run.history.append(solution.history[-1])
        checkpoint.save(lambda: solution, solver.state)
        return solution

    return run.supervise(work, catch_term=checkpoint.wanted)


def _progress(problem: Problem, result: Result) -> Progress:
    """The result's figures as users see them: costs as costs, and None for what is unknown."""
    bounds = (
        (result.lower, result.upper) if problem.model.sign > 0 else (-result.upper, -result.lower)
    )
    residual, lower, upper = (x if math.isfinite(x) else None for x in (result.residual, *bounds))
    vectors = len(result.stages[-1].offset)
    return Progress(problem.run.seconds, result.iterations, vectors, residual, lower, upper)
