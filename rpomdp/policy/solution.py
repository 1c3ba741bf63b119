"""A solved model: its value function, its policy and how far it can be trusted."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpomdp.common import options
from rpomdp.common.atomic import PathLike
from rpomdp.common.progress import Margins, Progress
from rpomdp.errors import OptionError, SolutionError
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.lookahead import Lookahead
from rpomdp.regions.systems import by_visible, holders_of
from rpomdp.regions.vectors import matrix, state_values
from rpomdp_kernels.acting.controller import Graph
from rpomdp_kernels.arrays import Floats, Ints, Longs, Regions, Table, Vectors

if TYPE_CHECKING:
    from rpomdp.policy.agent import Agent


class Summary(NamedTuple):
    """How a run ended."""

    status: str
    method: str
    last: Progress
    lps: dict[str, int]
    history: tuple[Progress, ...]
    advice: str | None = None
    margins: Margins = Margins()


class Solution:
    """What :func:`rpomdp.solve` returns. Cost models give costs throughout.

    Attributes:
        model: The model that was solved.
        status: ``converged``, ``horizon``, ``time_limit``, ``interrupted``, ``memory_limit``, or
            ``precision_limit`` when floating point cannot prove the accuracy asked for.
        residual: An upper bound on the restricted Bellman residual; infinite if none was proved.
            At a finite horizon, the difference between the last two stages.
        lower, upper: Proved bounds on the true ``known_start_value``, or None.
        start_lower, start_upper: Proved bounds on the true value of the start belief, or None.
        horizon: The number of steps that the policy is for; None for an infinite horizon.
        radius: The radius that was asked for, if any.
        method, iterations, lps, seconds: The method that ended the run, and what it took.
        history: The run's :class:`Progress`, oldest first.
        advice: What to change, after a run that ended early.
    """

    def __init__(
        self,
        model: POMDP,
        regions: Regions,
        stages: Sequence[Vectors],
        summary: Summary,
        *,
        finite: bool = False,
        radius: int | None = None,
        table: Table | None = None,
    ) -> None:
        self.model = model
        self._regions, self._stages = regions, list(stages)
        self._lookahead = Lookahead(model, regions, table)
        self.horizon: int | None = len(stages) - 1 if finite else None
        self.radius = radius
        self.status, self.method, last, self.lps, self.history, self.advice, self._margins = summary
        self.seconds, self.iterations = last.seconds, last.iterations
        self.residual: float = math.inf if last.residual is None else last.residual
        self.lower, self.upper = last.lower, last.upper

    @cached_property
    def regions(self) -> Sequence[Ints]:
        """The states of each region, rising. An exact solution has one region."""
        return tuple(np.split(self._regions.state.copy(), self._regions.start[1:-1]))

    @property
    def n_vectors(self) -> int:
        """How many vectors all the regions have together, at the first step."""
        return len(self._stages[-1].offset)

    @cached_property
    def known_start_value(self) -> float:
        """The mean over start states of the value when the agent is told the state."""
        return float(self.model.start @ self.state_values())

    @property
    def start_lower(self) -> float | None:
        return self._start_bounds[0]

    @property
    def start_upper(self) -> float | None:
        return self._start_bounds[1]

    @cached_property
    def _start_bounds(self) -> tuple[float | None, float | None]:
        model, (below, above, relative) = self.model, self._margins
        if not all(holders_of(self._regions, part) for part in by_visible(model, model.start)):
            # A step of lookahead discounts the margins.
            below, above = min(below, model.discount * below), max(above, model.discount * above)
        value, known = model.sign * self.value(), self.upper if model.sign > 0 else self.lower
        least, most = value + below - relative * abs(value), value + above + relative * abs(value)
        if known is not None:  # being told the state never lowers the value
            most = min(most, model.sign * known)
        lower, upper = (least, most) if model.sign > 0 else (-most, -least)
        return (lower if math.isfinite(lower) else None, upper if math.isfinite(upper) else None)

    def state_values(self) -> Floats:
        """The value of each state when it is known."""
        return self.model.sign * state_values(self._regions, self._stages[-1]) + 0.0

    def vectors(self, region: int = 0, step: int = 0) -> Floats:
        """A region's vectors at a step: one to a row, with a column for each of its states."""
        r = self._region_index(region)
        size = self._regions.start[r + 1] - self._regions.start[r]
        return self.model.sign * matrix(self._stage(step, 0), r, np.arange(size)) + 0.0

    def vector_actions(self, region: int = 0, step: int = 0) -> Ints:
        """The first action of each row of :meth:`vectors`."""
        stage, r = self._stage(step, 0), self._region_index(region)
        return stage.action[stage.first[r] : stage.first[r] + stage.count[r]].copy()

    def value(self, belief: Any = None, step: int = 0) -> float:
        """The value of a belief, by default the start; outside the regions, by lookahead.

        A belief is an array, a state, or a dict from states to probabilities.
        """
        checked = self._belief(belief)
        parts = by_visible(self.model, checked)
        return self.model.sign * sum(self._value(s, checked[s], step) for s in parts) + 0.0

    def _value(self, states: Longs, weights: Floats, step: int) -> float:
        stage = self._stage(step, 0)
        homes = holders_of(self._regions, states)
        if homes:
            return max(float((matrix(stage, r, at) @ weights).max()) for r, at in homes)
        if step == self.horizon:  # no step is left to look ahead by
            return float(state_values(self._regions, stage)[states] @ weights)
        return float(self._lookahead.q_values(self._stage(step, 1), states, weights)[1].max())

    def q_values(self, belief: Any = None, step: int = 0) -> Floats:
        """The value of each action at a belief, by one step of lookahead."""
        ahead = self._stage(step, 1)
        return self.model.sign * self._lookahead.q_values(ahead, *self._support(belief))[1] + 0.0

    def action(self, belief: Any = None, step: int = 0) -> int:
        """The index of the action to take (Equations 13 and 15); the lowest on a tie."""
        return self._act(*self._support(belief), step)

    def _act(self, states: np.ndarray, weights: Floats, step: int) -> int:
        return self._lookahead.q_values(self._stage(step, 1), states, weights)[0]

    def _support(self, belief: Any) -> tuple[Longs, Floats]:
        checked = self._belief(belief)
        states = np.flatnonzero(checked)
        return states, checked[states]

    def agent(self, belief: Any = None, *, visible: Hashable | None = None) -> "Agent":
        """An agent that starts from a belief (by default the start) and what is visible there."""
        from rpomdp.policy.agent import Agent

        return Agent(self, belief, visible)

    def save(self, path: PathLike) -> None:
        """Write a ``.npz`` file, model included, that :func:`rpomdp.load_solution` reads."""
        from rpomdp.policy import storage

        storage.write(path, self)

    def _belief(self, belief: Any) -> Floats:
        return self.model.start if belief is None else self.model.belief(belief)

    def _stage(self, step: int, ahead: int) -> Vectors:
        """The vectors that hold ``ahead`` steps after this one."""
        step = options.whole("step", step, 0)
        if self.horizon is None:
            return self._stages[-1]
        if step + ahead > self.horizon:
            raise OptionError(f"the policy is for {self.horizon} steps, and has no step {step}")
        return self._stages[self.horizon - step - ahead]

    def _region_index(self, region: int) -> int:
        count = len(self._regions.start) - 1
        if options.whole("region", region, 0) >= count:
            raise OptionError(f"there is no region {region}: the solution has {count}")
        return int(region)

    def _check_model(self, model: POMDP) -> None:
        if not isinstance(model, POMDP):
            raise OptionError(f"expected a POMDP, not {type(model).__name__}")
        if model is not self.model and (difference := self.model.difference(model)):
            raise SolutionError(f"this solution was made for another model: {difference}")

    def __repr__(self) -> str:
        count = len(self._regions.start) - 1
        horizon = "" if self.horizon is None else f" {self.horizon}"
        return (
            f"<Solution {self.status}{horizon}: {count} region{'s' * (count != 1)}, "
            f"{self.n_vectors} vectors, known-start value {self.known_start_value:.6g}, "
            f"residual {self.residual:.2g}>"
        )


class Plan(Solution):
    """What :func:`rpomdp.plan` returns: a policy for the real model, with a proved gap.

    Attributes:
        lower, upper: Bounds on the optimal value. The agent earns at least ``lower``; in a cost
            model it pays at most ``upper``.
        known_start: Whether the bounds are on the mean over start states told to the agent,
            rather than on the value of the start belief.
        radius: The largest radius whose region-observable model was searched for a bound.
    """

    lower: float
    upper: float

    def __init__(
        self,
        model: POMDP,
        regions: Regions,
        vectors: Vectors,
        graph: Graph,
        summary: Summary,
        *,
        known_start: bool,
        radius: int | None,
    ) -> None:
        super().__init__(model, regions, [vectors], summary, radius=radius)
        self.known_start = known_start
        self._graph = graph
        if not known_start:
            self._start_bounds = self.lower, self.upper

    def action(self, belief: Any = None, step: int = 0) -> int:
        """The action of the best vector at a belief.

        The bound is proved for :meth:`agent`, which also remembers what that vector leaned on.
        """
        return self.agent(belief).act()

    def agent(self, belief: Any = None, *, visible: Hashable | None = None) -> "Agent":
        """An agent that earns at least :meth:`value` of its first belief (by default the start)."""
        from rpomdp.policy.agent import PlanAgent

        return PlanAgent(self, belief, visible)

    def __repr__(self) -> str:
        start = " with a known start" if self.known_start else ""
        bounds = f"{self.lower:.6g} to {self.upper:.6g}{start}"
        return f"<Plan {self.status}: value from {bounds}, {self.n_vectors} vectors>"
