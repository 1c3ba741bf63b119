"""Restricted value iteration by incremental pruning: the paper's algorithm (Figures 4 to 6)."""

import math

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
            terminal = 2 * problem.rounding.relative * max(float(result.stages[0].values.max()), 0)
            problem.bounded(result, -terminal, self._loss + terminal)
            result.status = "horizon"

    def state(self) -> State:
        losses = {"loss": self._loss, "last_loss": self._last_loss}
        return losses if self._rise is None else losses | {"rise": self._rise}

    def restore(self, result: Result, state: State) -> None:
        self.result = result
        self._loss, self._last_loss = float(state["loss"]), float(state["last_loss"])
        self._rise = float(state["rise"]) if "rise" in state else None
        self._finish()


class InfiniteHorizon:
    """As many updates as meet the problem's accuracy."""

    name = "incprune"

    def __init__(
        self, problem: Problem, tolerance: float | None, lp: str, first: Vectors | None
    ) -> None:
        self.problem, self._updater = problem, Updater(problem, lp)
        self.result = Result([first or _zeros(problem)])
        self._tolerance = tolerance
        self._best, self._stalls = math.inf, 0

    def step(self) -> None:
        problem, discount, old = self.problem, self.problem.model.discount, self.result.stages[0]
        epsilon = problem.target_residual(self.result.lower if self.result.iterations else 0.0)
        if self._tolerance is None:
            self._tolerance = epsilon / max(100, self._updater.purges / 2)
        new, loss = self._updater.update(old, self._tolerance)
        least, most = self._updater.change(new, old)
        # HV - V now lies between discount * least and discount * most + loss.
        moved, rise = max(most, -least), discount * most + loss
        residual = max(moved, rise) + problem.rounding.of_residual(problem.known_start_value(new))
        result = Result([new], self.result.iterations + 1, residual)
        problem.bounded(result, discount * least / (1 - discount), rise / (1 - discount))
        self._stalls = 0 if residual < self._best else self._stalls + 1
        self._best = min(self._best, residual)
        result.status = problem.status_of(result)
        if self._stalls > _PATIENCE and moved <= 2**12 * ROUNDING * np.abs(new.values).max():
            result.status = result.status or "precision_limit"
        elif (moved < 2 * loss and 2 * loss > epsilon) or self._stalls % 10 == 9:
            self._tolerance /= 4  # pruning, not iteration, is now the obstacle
        self.result = result

    def state(self) -> State:
        return {}

    def restore(self, result: Result, state: State) -> None:
        self.result = result
        result.status = self.problem.status_of(result)
