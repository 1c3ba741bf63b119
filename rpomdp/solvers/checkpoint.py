"""A checkpoint is a saved solution that also holds what its solver needs to go on."""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rpomdp.common.atomic import PathLike, check_writable, remove_partials
from rpomdp.errors import OptionError, SolutionError, WriteError
from rpomdp.model.pomdp import POMDP
from rpomdp.policy import storage
from rpomdp.policy.lifted_values import plan_values_of
from rpomdp.policy.solution import Solution, solution_of
from rpomdp.regions.systems import same_regions
from rpomdp.solvers.base import Problem, Result, Solver, State
from rpomdp_kernels.arrays import Regions

_INTERVAL = 1.0  # seconds at least between checkpoints
_RARITY = 20  # and at least this many times as long as the last one took to write


class Checkpoint:
    """``task`` names the settings that a resumed run must share with the saved one."""

    def __init__(self, path: PathLike | None, resume: bool, task: dict[str, Any]) -> None:
        if resume and path is None:
            raise OptionError("resume needs a checkpoint file (--checkpoint FILE)")
        if path is not None:
            check_writable(path)
            remove_partials(path)
        self._path, self._resume, self._task = path, resume, task
        self.wanted = path is not None
        self.lps = np.zeros(2, np.int64)
        self._due = time.monotonic() + _INTERVAL / 2 if self.wanted else math.inf
        # The file's solution, for as long as the solver knows less than that does.
        self.pending: Solution | None = None
        self._failing = False

    def regions_of_radius(self, model: POMDP, radius: int) -> Regions | None:
        """The regions in the file to resume from, for a run with no time to build them."""
        if self._path is None or not self._resume or not os.path.isfile(self._path):
            return None
        with contextlib.suppress(SolutionError):  # a run with more time will say what is wrong
            saved = storage.read(self._path, model, with_state=False)
            if saved.summary.radius == radius:
                return saved.value_function.regions
        return None

    def restore(self, problem: Problem, solver: Solver) -> None:
        """Go on from the file if that was asked for and there is one."""
        path = self._path
        if path is None or not os.path.isfile(path):
            return
        if not self._resume:
            _set_aside(path)
            return
        function, summary, task, state = storage.read(path, problem.model)
        saved = solution_of(function, summary)
        if task is None:
            raise SolutionError(f"{path} is a saved solution, not a checkpoint")
        for name, wanted in self._task.items():
            if task.get(name) != wanted:
                raise SolutionError(
                    f"{path} is a checkpoint with {name} {task.get(name)}, not {wanted}"
                )
        if not same_regions(function.regions, problem.regions):
            raise SolutionError(f"{path} is a checkpoint for other regions or another radius")
        if not np.allclose(saved.model.start, problem.model.start, rtol=1e-12, atol=0):
            raise SolutionError(f"{path} is a checkpoint for another start belief")
        problem.run.earlier_seconds = saved.seconds
        problem.run.history += saved.history
        self.lps += [saved.lps["kernel"], saved.lps["highs"]]
        lower = -math.inf if saved.lower is None else saved.lower
        upper = math.inf if saved.upper is None else saved.upper
        bounds = (lower, upper) if problem.model.sign > 0 else (-upper, -lower)
        result = Result([], saved.iterations, saved.residual, *bounds)
        if (plan := plan_values_of(function)) is not None:
            result.controller = plan.arrays
        else:
            result.stages = list(function.stages)
        result.margins, self.pending = summary.margins, saved
        try:
            solver.restore(result, state)
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise SolutionError(f"{path} is a damaged checkpoint: {error!r}") from error
        self.pending = None

    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, solution: Callable[[], Solution], state: Callable[[], State]) -> None:
        """A failure costs only this checkpoint, and is reported once until a write succeeds."""
        if self._path is None:
            return
        began = time.monotonic()
        try:
            latest = solution()
            storage.write(self._path, latest.value_function, latest.summary, self._task, state())
            self._failing = False
        except (WriteError, MemoryError) as error:
            if not self._failing:
                cause = str(error) or f"no memory to write {self._path}"
                warnings.warn(f"{cause}; going on without this checkpoint", stacklevel=1)
            self._failing = True
        ended = time.monotonic()
        self._due = ended + max(_INTERVAL, _RARITY * (ended - began))


def _set_aside(path: PathLike) -> None:
    """Keep a file that a fresh run is about to replace, in case --resume was forgotten."""
    if os.path.getsize(path) == 0:
        return
    previous = f"{os.fspath(path)}.previous"
    with contextlib.suppress(FileNotFoundError):
        os.unlink(previous)
    try:
        os.link(path, previous)
    except OSError:
        os.replace(path, previous)
    message = f"starting afresh, as resume was not asked for; the old {path} is kept as {previous}"
    warnings.warn(message, stacklevel=1)
