"""Point backups, with a vertex certificate that meets the paper's stopping test exactly.

Sweep until the beliefs in hand have settled; bound the Bellman residual everywhere; add the beliefs
at which it is too large; repeat.
"""

import math
import os
from functools import cached_property

import numpy as np

from rpomdp.runtime.desk import Desk
from rpomdp.solvers.base import Problem, Result, State, first_result
from rpomdp.solvers.sweeps import Sweeper
from rpomdp.vectors import from_rows, packed, take
from rpomdp_kernels.arrays import Floats, Longs, Table, Vectors
from rpomdp_kernels.certificate import certify
from rpomdp_kernels.polytope import FIELDS, Polytope

T = eval(os.environ.get("TUNE", "{}"))

_FIRST_CAPACITY = 2**16  # vertices
_AIM = T.get(
    "aim", 0.6
)  # of the residual: a region that needs new vectors is covered this much more finely
_WHAT = "the vertex certificate"


def vertex_bytes(n: int) -> int:
    return 8 * (n + FIELDS) + 4 * (2 * n + 5) + 32 + 16 * n


def _storage(desk: Desk, n: int, capacity: int) -> Polytope:
    desk.memory.require(vertex_bytes(n) * capacity * desk.sharers, _WHAT)
    return Polytope(
        n,
        capacity,
        sizes=np.zeros(16, np.int64),
        numbers=np.empty(capacity * (n + FIELDS)),
        links=np.empty(capacity * (2 * n + 2), np.int32),
        spare=np.empty(capacity, np.int32),
        taken=np.empty(capacity, np.int32),
        made=np.empty(capacity, np.int32),
        slots=np.empty(2 * n * capacity, np.int64),
        queue=np.empty(4 * capacity),
    )


def _certify(
    desk: Desk,
    table: Table,
    vectors: Vectors,
    regions: Longs,
    points: Vectors,
    limits: tuple[float, float, float],
    capacity: int,
    lp: str,
) -> tuple[Floats, Floats]:
    """For each region (new rows, fitted, bound on HV - V, bound on V - HV), and the new rows."""
    held = desk.keep("polytope", table, dict[int, Polytope])
    if capacity not in held:
        held.clear()
        held[capacity] = _storage(desk, int(np.diff(table.source_start).max()), capacity)
    findings, scratch, control = np.empty((len(regions), 4)), desk.scratch(table), desk.control(lp)
    (length,) = desk.with_heap(
        _WHAT,
        lambda heap: certify(
            table,
            regions,
            vectors,
            points,
            *limits,
            held[capacity],
            scratch,
            control,
            heap,
            findings,
        ),
    )
    return findings, desk.heap[:length].copy()


class Points:
    """Runs until the proved residual is at most ``epsilon``."""

    name = "points"

    def __init__(self, problem: Problem, epsilon: float, lp: str) -> None:
        self.problem, self.epsilon, self.lp = problem, epsilon, lp
        self.result = first_result(problem)
        self.capacity = max(_FIRST_CAPACITY, 2 * int(problem.sizes.max()))
        self._trigger = epsilon
        self._level = math.inf  # about the residual that the last certificate left
        self.wants_certificate = False
        self._proved: tuple[Vectors, Floats] | None = None

    @cached_property
    def _sweeper(self) -> Sweeper:
        return Sweeper(self.problem)

    def step(self) -> None:
        sweeper, discount = self._sweeper, self.problem.model.discount
        if self.wants_certificate:
            self._certify()
            return
        self._level = min(self._level, max(self._first_level(), self._trigger))
        fine = max(1 - discount, T.get("fine", 0.05)) if self._level <= self._trigger else 0.1
        self.wants_certificate = sweeper.advance(self._level * fine)
        self._publish(math.inf, math.inf)

    def _first_level(self) -> float:
        worth = self._sweeper.mdp_upper.max(axis=0)
        return T.get("first", 0.02) * float(np.abs(worth).mean())

    def _publish(self, rise: float, fall: float) -> None:
        vectors, problem = self._sweeper.vectors, self.problem
        value = problem.known_start_value(vectors)
        rounding = problem.rounding(value)
        upper = min(
            value + rise / (1 - problem.model.discount),
            float(problem.model.start @ self._sweeper.mdp_upper.max(axis=0)),
        )
        upper = min(upper + rounding, self.result.upper)
        self.result = Result(
            [vectors], self._sweeper.sweeps, max(rise, fall), value - rounding, upper
        )

    def _certify(self) -> None:
        sweeper, problem, sizes = self._sweeper, self.problem, self.problem.sizes
        workers, regions = problem.run.workers, np.arange(len(sizes))
        trigger = max(self._level, self._trigger)
        limits = (max(self.epsilon, trigger), trigger, _AIM * trigger)
        pieces = min(len(sizes), (1 if sizes.max() < 6 else 16) * 2 * workers.width)
        jobs = [
            (some, take(sweeper.points, sizes, some), limits, self.capacity, self.lp)
            for some in np.array_split(regions, pieces)
        ]
        parts = workers.map(_certify, problem.table, sweeper.vectors, jobs)
        findings, rows = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        count, fitted, rise, fall = findings.T
        self._publish(float(rise.max()), float(fall.max()))
        if T.get("v"):
            print(
                f"{problem.run.seconds:.3f} sweeps {sweeper.sweeps} level {trigger:.2g} K {len(sweeper.vectors.offset)} P {len(sweeper.points.offset)} new {count.sum()} in {(count > 0).sum()} unfit {(fitted == 0).sum()} cap {self.capacity} rise {rise.max():.2g} fall {fall.max():.2g} {self.result.lower:.5f}"
            )
        if self.result.residual <= self.epsilon:
            self.result.status = "converged"
            return
        self._level = trigger / T.get("step", 4)
        if count.any():
            grown = np.flatnonzero(count)
            new = from_rows(sizes[grown], count[grown].astype(np.int64), rows)
            beliefs = new._replace(offset=new.offset + sizes[grown].repeat(new.count))
            sweeper.add(grown, new, beliefs, rise[grown])
        self.wants_certificate = False
        if not fitted.all():
            self.capacity *= 4
        elif not count.any() and trigger == self._trigger:
            if rise.max() > self.epsilon or trigger < 1e-6 * self.epsilon:
                self.result.status = "precision_limit"
            self._trigger /= 2  # V exceeds HV somewhere; both close in on the optimum from below

    def state(self) -> State:
        if not self.result.iterations:
            return {}
        points = self._sweeper.points
        return {"point_count": points.count, "points": points.values, "level": self._level}

    def restore(self, result: Result, state: State) -> None:
        self.result = result
        if result.residual <= self.epsilon:
            result.status = "converged"
        if result.iterations:
            sweeper, count = self._sweeper, state["point_count"]
            sweeper.points = packed(
                self.problem.sizes, count, np.zeros(count.sum()), state["points"]
            )
            sweeper.vectors, sweeper.sweeps = result.stages[0], result.iterations
            self._level = float(state["level"])
