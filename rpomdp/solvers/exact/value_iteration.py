"""Restricted value iteration by incremental pruning: the paper's algorithm (Figures 4 to 6)."""

import math
from collections.abc import Iterator

import numpy as np

from rpomdp.regions.vectors import packed
from rpomdp.solvers.base import Problem, Result, State
from rpomdp.solvers.exact.updates import Updater
from rpomdp_kernels.arrays import ROUNDING, Vectors

_PATIENCE = 50  # updates without a new best residual that show it is down to rounding
_ADVICE = "raise --memory-limit, or use a shorter horizon or an infinite one"
_STAGE_BYTES = 600  # beside a stage's values


def _zeros(problem: Problem) -> Vectors:
    ones = np.ones_like(problem.sizes)
    return packed(problem.sizes, ones, 0 * ones, np.zeros(problem.sizes.sum()))


class FiniteHorizon:
    """``horizon`` updates, each of which is kept as the policy for one step."""

    name = "incprune"

    def __init__(
        self, problem: Problem, horizon: int, tolerance: float, lp: str, last: Vectors | None
    ) -> None:
        self.problem, self.horizon, self._updater = problem, horizon, Updater(problem, lp)
        self.result = Result([last or _zeros(problem)])
        self._tolerance = tolerance
        self._loss = 0.0  # by how much the newest stage may fall short of the true one
        self._last_loss = 0.0  # and of the update of the stage before it
        self._rise: float | None = None  # of the newest stage, once updates only add a constant

    def step(self) -> None:
        result, discount = self.result, self.problem.model.discount
        if result.iterations == 0:
            self.problem.run.memory.require(
                self.horizon * _STAGE_BYTES, "a policy for each step", _ADVICE
            )
        if self._rise is None:
            old = result.stages[-1]
            new, loss = self._updater.update(old, self._tolerance)
            exact = result.iterations in (0, self.horizon - 1)
            least, most = self._updater.change(new, old, np.inf if exact else self._tolerance)
            inherited = discount * result.residual + max(loss, self._last_loss)
            result.residual = max(most, -least) if math.isfinite(most) else inherited
            result.stages.append(new)
            self._loss, self._last_loss = discount * self._loss + loss, loss
            if most - least <= self._tolerance:
                self._rise, self._last_loss = least, loss + discount * (most - least)
        else:
            self._translate(self._rise)
        result.iterations = len(result.stages) - 1
        self._finish()

    def _translate(self, rise: float) -> None:
        """Once an update adds a constant, within the tolerance, so do all that follow."""
        result, discount = self.result, self.problem.model.discount
        first, count, offset, action, values = result.stages[-1]
        steps = min(self.horizon - result.iterations, 1 + 2**20 // (len(values) + 64))
        self.problem.run.memory.require(steps * values.nbytes, "a policy for each step", _ADVICE)
        powers = discount ** np.arange(steps)
        shifted = values + (discount * rise * powers.cumsum())[:, None]
        result.stages += [Vectors(first, count, offset, action, row) for row in shifted]
        result.residual *= discount**steps
        self._loss = discount**steps * self._loss + self._last_loss * float(powers.sum())
        self._rise = discount**steps * rise

    def _finish(self) -> None:
        result, problem = self.result, self.problem
        if result.iterations == self.horizon:
            problem.rounding.end_with(result.stages[0].values)
            problem.bounded(result, 0.0, self._loss)
            result.status = "horizon"

    def state(self) -> State:
        losses = {"loss": self._loss, "last_loss": self._last_loss}
        return losses if self._rise is None else losses | {"rise": self._rise}

    def restore(self, result: Result, state: State) -> None:
        self.result = result
        self._loss, self._last_loss = float(state["loss"]), float(state["last_loss"])
        self._rise = float(state["rise"]) if "rise" in state else None
        self._finish()


def solve_ropomdp(
    problem: Problem, result: Result, tolerance: float | None, lp: str
) -> Iterator[Result]:
    """The paper's ``solveROPOMDP`` (Figure 4), from the vectors of ``result``.

    It yields each iteration's result, so that a run can end after any. The last has a status.
    """
    updater, best, stalls = Updater(problem, lp), math.inf, 0
    while result.status is None:
        epsilon = problem.target_residual(result.lower if result.iterations else 0.0)
        if tolerance is None:
            tolerance = epsilon / max(100, updater.purges / 2)
        old = result.stages[0]
        new, loss = updater.update(old, tolerance)  # ROPOMDPupdate, for each region
        least, most = updater.change(new, old)  # ROPOMDPstop
        result = _proved(problem, Result([new], result.iterations + 1), least, most, loss)

        # Unlike the paper's, these updates lose a little, which can keep the residual up.
        moved = max(most, -least)
        stalls = 0 if result.residual < best else stalls + 1
        best = min(best, result.residual)
        if stalls > _PATIENCE and moved <= 2**12 * ROUNDING * np.abs(new.values).max():
            result.status = result.status or "precision_limit"
        elif (moved < 2 * loss and 2 * loss > epsilon) or stalls % 10 == 9:
            tolerance /= 4
        yield result


def _proved(problem: Problem, result: Result, least: float, most: float, loss: float) -> Result:
    """Add the residual, bounds and status that follow from an update's change and loss."""
    discount, value = problem.model.discount, problem.known_start_value(result.stages[0])
    rise = discount * most + loss  # HV - V lies between discount * least and this
    result.residual = max(most, -least, rise) + problem.rounding.of_residual(value)
    problem.bounded(result, discount * least / (1 - discount), rise / (1 - discount))
    result.status = problem.status_of(result)
    return result


class InfiniteHorizon:
    """`solve_ropomdp`, an iteration at a time."""

    name = "incprune"

    def __init__(
        self, problem: Problem, tolerance: float | None, lp: str, first: Vectors | None
    ) -> None:
        self.problem, self._tolerance, self._lp = problem, tolerance, lp
        self.result = Result([first or _zeros(problem)])
        self._results = solve_ropomdp(problem, self.result, tolerance, lp)

    def step(self) -> None:
        self.result = next(self._results)

    def state(self) -> State:
        return {}

    def restore(self, result: Result, state: State) -> None:
        self.result = result
        result.status = self.problem.status_of(result)
        self._results = solve_ropomdp(self.problem, result, self._tolerance, self._lp)
