"""What the solvers share: the problem, the result so far, and the allowance for rounding."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from rpomdp.model import POMDP
from rpomdp.runtime.run import Run
from rpomdp.tables import build_table
from rpomdp.vectors import packed
from rpomdp_kernels.arrays import ROUNDING, Floats, Longs, Regions, Table, Vectors
from rpomdp_kernels.residual import corner_values, shortfall

State = Mapping[str, Any]
_ERROR_PER_STEP = 3e-13  # of the values summed: rounding, and merging nearly proportional lanes


@dataclass
class Problem:
    """A region-observable model. Solvers maximise: costs are negated here and nowhere else."""

    model: POMDP
    regions: Regions
    run: Run

    @cached_property
    def table(self) -> Table:
        return build_table(self.model, self.regions, self.run.threads)

    @cached_property
    def sizes(self) -> Longs:
        return np.diff(self.regions.start)

    @cached_property
    def rewards(self) -> Floats:
        return self.model.sign * self.model.rewards

    def known_start_value(self, vectors: Vectors) -> float:
        return float(self.model.start @ state_values(self.regions, vectors))

    def rounding(self, value: float, steps: float = math.inf) -> float:
        """A bound on the floating-point error in a value.

        Errors scale with the expected sum of absolute rewards, which for a policy worth ``value``
        is bounded without looking at penalties that it never pays.
        """
        discount = self.model.discount
        steps = min(steps, 1 / (1 - discount) if discount < 1 else math.inf)
        return _ERROR_PER_STEP * steps * (abs(value) + 2 * self._largest_gain * steps)

    def noise(self, value: float) -> float:
        """What rounding adds to a residual."""
        return ROUNDING * (abs(value) + 2 * self._largest_gain)

    def widened(self, lower: float, upper: float) -> tuple[float, float]:
        """Computed bounds, made safe against rounding."""
        return float(lower - self.rounding(lower)), float(upper + self.rounding(upper))

    @cached_property
    def _largest_gain(self) -> float:
        return max(float(self.rewards.max()), 0.0)


def state_values(regions: Regions, vectors: Vectors) -> Floats:
    """The value at each state when it is known: the best of any region that holds it."""
    values = np.full(len(regions.holder_start) - 1, -np.inf)
    corner_values(regions, vectors, values)
    return values


@dataclass
class Result:
    """A complete result. The bounds are proved, rounding included; infinite where unknown."""

    stages: list[Vectors]  # for 0, 1, ... steps to go; just one for an infinite horizon
    iterations: int = 0
    residual: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf
    status: str | None = None  # why the solver ended, once it has


def crude_residual(problem: Problem, vectors: Vectors, ceiling: Floats) -> float:
    """A bound on the residual of vectors below the optimum, from upper bounds at the states.

    V and HV both lie below the optimum, and no further below it than V does at worst.
    """
    gap = shortfall(problem.regions, vectors, ceiling)
    return gap + problem.rounding(gap + float(np.abs(ceiling).max()))


def first_result(problem: Problem) -> Result:
    """What is known at once: the safest action's worst reward for ever, and the best reward."""
    worst, sizes, steps = (
        problem.rewards.min(axis=1),
        problem.sizes,
        1 / (1 - problem.model.discount),
    )
    lower, upper = float(worst.max()) * steps, float(problem.rewards.max()) * steps
    action = np.full(len(sizes), worst.argmax())
    vectors = packed(sizes, np.ones_like(sizes), action, np.full(sizes.sum(), lower))
    return Result(
        [vectors], 0, upper - lower + problem.noise(lower), *problem.widened(lower, upper)
    )


class Solver(Protocol):
    """A step that is cut short by Stopped or MemoryLimitError leaves the result complete."""

    @property
    def name(self) -> str: ...

    @property
    def result(self) -> Result: ...

    def step(self) -> None: ...

    def state(self) -> State:
        """The arrays and numbers that, with the result, let `restore` go on from here."""

    def restore(self, result: Result, state: State) -> None: ...
