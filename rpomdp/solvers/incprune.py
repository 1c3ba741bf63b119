"""Restricted value iteration by incremental pruning: the paper's algorithm (Figures 4 to 6)."""

import math
import time
from functools import cached_property

import numpy as np

from rpomdp.runtime.desk import Desk
from rpomdp.solvers.base import Problem, Result, State
from rpomdp.vectors import from_rows, packed
from rpomdp_kernels.arrays import LANES, ROUNDING, Floats, Longs, Table, Vectors
from rpomdp_kernels.residual import change
from rpomdp_kernels.update import update

_WORTH_SHARING = 4e-4  # seconds for one update, below which threads cost more than they save
_PATIENCE = 50  # updates without a new best residual that show it is down to rounding


def _update(
    desk: Desk,
    table: Table,
    vectors: Vectors,
    blocks: Longs,
    tolerance: float,
    lp: str,
    given: Floats | None = None,
) -> tuple[Longs, Floats, float]:
    """The counts, rows and loss of some blocks. ``given`` holds rows for the first one's union."""
    counts, control = np.empty(len(blocks), np.int64), desk.control(lp)

    def call(heap: Floats) -> tuple[int, float]:
        if given is None:
            return update(table, vectors, blocks, 0, tolerance, control, heap, counts)
        heap[: given.size] = given.ravel()
        return update(table, vectors, blocks, len(given), tolerance, control, heap, counts)

    length, loss = desk.with_heap("a cross sum", call, 0 if given is None else given.size)
    return counts, desk.heap[:length].copy(), loss


class IncrementalPruning:
    """``horizon`` updates, or as many as bring the proved residual down to ``epsilon``."""

    name = "incprune"

    def __init__(
        self,
        problem: Problem,
        horizon: int | None,
        epsilon: float,
        tolerance: float | None,
        lp: str,
        initial: Vectors | None,
    ) -> None:
        self.problem, self.horizon, self.epsilon, self.lp = problem, horizon, epsilon, lp
        sizes = problem.sizes
        ones = np.ones(len(sizes), np.int64)
        self.result = Result([initial or packed(sizes, ones, 0 * ones, np.zeros(sizes.sum()))])
        self._tolerance = tolerance
        self._loss = 0.0  # by how much the last stage may fall short of the true one
        self._shift: tuple[float, float] | None = None  # the next stage's rise, and its loss
        self._busy = False
        self._best, self._stalls = math.inf, 0

    def step(self) -> None:
        old = self.result.stages[-1]
        if self._shift is not None:
            self._translate(old, *self._shift)
            return
        tolerance = self._margin()
        new, loss = self._update(old, tolerance)
        desk, start = self.problem.run.threads.desk, self.problem.regions.start
        control = desk.control(self.lp)
        _, least, most = desk.with_heap(
            "the residual", lambda heap: change(start, new, old, control, heap)
        )
        if self.horizon is None:
            self._take_iterate(new, least, most, loss)
            return
        self._take_stage(new, max(most, -least), loss)
        if most - least <= tolerance:
            discount = self.problem.model.discount
            self._shift = discount * least, loss + discount * (most - least)

    def _margin(self) -> float:
        """The pruning tolerance. Each purge on the way to a vector can lose that much."""
        if self._tolerance is None:
            rewards = self.problem.rewards
            if self.horizon is None:
                purges = 2 * LANES * int(np.diff(self.problem.table.panel_start).max())
                self._tolerance = min(self.epsilon / 100, 2 * self.epsilon / purges)
            else:
                self._tolerance = 1e-7 * min(float(np.abs(rewards.max(axis=0)).max()) or 1.0, 10.0)
        return self._tolerance

    @cached_property
    def _blocks(self) -> Longs:
        regions = np.arange(len(self.problem.sizes))
        return np.column_stack([regions, 0 * regions, 0 * regions + self.problem.model.n_actions])

    def _update(self, old: Vectors, tolerance: float) -> tuple[Vectors, float]:
        """One update. How it is shared out follows the clock, and never changes the result."""
        problem, blocks, began = self.problem, self._blocks, time.perf_counter()
        workers, table, actions = problem.run.workers, problem.table, problem.model.n_actions
        pieces = 8 * workers.width if self._busy and workers.width > 1 else 1
        if 2 * len(blocks) < pieces and actions > 1:
            parts = self._update_by_action(old, tolerance)
        else:
            jobs = [(some, tolerance, self.lp) for some in _split(blocks, pieces)]
            parts = workers.map(_update, table, old, jobs)
        counts, rows, loss = parts[0]
        if len(parts) > 1:
            counts, rows = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
            loss = max(part[2] for part in parts)
        new = from_rows(problem.sizes, counts, rows)
        growth = len(new.offset) / len(old.offset)
        self._busy = (time.perf_counter() - began) * growth**2 > _WORTH_SHARING
        return new, loss

    def _update_by_action(self, old: Vectors, margin: float) -> list[tuple[Longs, Floats, float]]:
        workers, table, sizes = self.problem.run.workers, self.problem.table, self.problem.sizes
        actions = range(table.actions)
        blocks = [np.array([[r, a, a + 1]]) for r in range(len(sizes)) for a in actions]
        parts = workers.map(_update, table, old, [(block, margin, self.lp) for block in blocks])
        jobs, losses = [], []
        for r, n in enumerate(sizes):
            own = parts[r * table.actions : (r + 1) * table.actions]
            rows = np.concatenate([part[1] for part in own]).reshape(-1, 2 * n + 1)
            jobs.append((np.array([[r, 0, 0]]), margin, self.lp, rows))
            losses.append(max(part[2] for part in own))
        unions = zip(workers.map(_update, table, old, jobs), losses, strict=True)
        return [(count, rows, loss + before) for (count, rows, loss), before in unions]

    def _translate(self, old: Vectors, rise: float, loss: float) -> None:
        """Once an update only adds a constant, within the tolerance, so do all that follow."""
        discount = self.problem.model.discount
        residual = discount * self.result.residual
        self._take_stage(old._replace(values=old.values + rise), residual, loss)
        self._shift = discount * rise, loss

    def _take_stage(self, new: Vectors, residual: float, loss: float) -> None:
        result = self.result
        self._loss = self.problem.model.discount * self._loss + loss
        result.stages.append(new)
        result.iterations, result.residual = result.iterations + 1, residual
        if result.iterations == self.horizon:
            self._finish_horizon()

    def _finish_horizon(self) -> None:
        result = self.result
        value = self.problem.known_start_value(result.stages[-1])
        rounding = self.problem.rounding(value, result.iterations)
        result.lower, result.upper = value - rounding, value + self._loss + rounding
        result.status = "horizon"

    def _take_iterate(self, new: Vectors, least: float, most: float, loss: float) -> None:
        """HV - V lies between ``discount * least`` and ``discount * most + loss``."""
        discount, value = self.problem.model.discount, self.problem.known_start_value(new)
        rounding, moved = self.problem.rounding(value), max(most, -least)
        residual = max(moved, discount * most + loss)
        self.result = Result(
            [new],
            self.result.iterations + 1,
            residual,
            value + discount * least / (1 - discount) - rounding,
            value + (discount * most + loss) / (1 - discount) + rounding,
        )
        self._stalls = 0 if residual < self._best else self._stalls + 1
        self._best = min(self._best, residual)
        if residual <= self.epsilon:
            self.result.status = "converged"
        elif self._stalls > _PATIENCE and residual < 2**12 * ROUNDING * np.abs(new.values).max():
            self.result.status = "precision_limit"
        elif (moved < 2 * loss and 2 * loss > self.epsilon) or self._stalls % 10 == 9:
            self._tolerance = self._margin() / 4  # pruning, not iteration, is now the obstacle

    def state(self) -> State:
        return {"tolerance": self._margin() if self.result.iterations else -1.0, "loss": self._loss}

    def restore(self, result: Result, state: State) -> None:
        self.result, self._loss = result, float(state["loss"])
        if state["tolerance"] >= 0:
            self._tolerance = min(float(state["tolerance"]), self._margin())
        if result.iterations == self.horizon:
            self._finish_horizon()
        elif self.horizon is None and result.residual <= self.epsilon:
            result.status = "converged"


def _split(blocks: Longs, pieces: int) -> list[Longs]:
    return np.array_split(blocks, min(pieces, len(blocks))) if pieces > 1 else [blocks]
