"""The alpha vectors of a solution, and the values and actions that they give."""

from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from rpomdp.common import options
from rpomdp.common.rows import spans
from rpomdp.errors import BeliefError, OptionError, SolutionError
from rpomdp.model.pomdp import POMDP, real_actions
from rpomdp.policy.backend import uses_kernels
from rpomdp.policy.lookahead import Lookahead
from rpomdp.policy.uncompiled import vectors as uncompiled
from rpomdp.regions.systems import holders_of, visible_labels
from rpomdp.regions.vectors import matrix, state_values
from rpomdp_kernels.acting.choosing import Choice, choose
from rpomdp_kernels.arrays import Floats, Ints, Longs, Regions, Table, Vectors


@dataclass(eq=False, repr=False)
class ValueFunction:
    """What lies inside a solution. It is not public, and its values are rewards: costs are negated.

    Beliefs are sparse here: rising ``states``, and their ``weights``.
    """

    model: POMDP
    regions: Regions
    stages: list[Vectors]  # for 0, 1, ... steps to go; just one for an infinite horizon
    finite: bool = False
    imported: bool = False  # from another program's file, and so acting by the best vector
    links: Ints | None = None  # an imported policy graph's next nodes, by node and observation
    table: InitVar[Table | None] = None  # the lookahead's, if the solver has built it
    lookahead: Lookahead = field(init=False)

    def __post_init__(self, table: Table | None) -> None:
        self.lookahead = Lookahead(self.model, self.regions, table)
        if self.model.available is not None:
            self.stages = [self._with_real_actions(stage) for stage in self.stages]

    def _with_real_actions(self, vectors: Vectors) -> Vectors:
        slots, action = spans(vectors.first, vectors.count), vectors.action.copy()
        states = self.regions.state[self.regions.start[:-1]].repeat(vectors.count)
        action[slots] = real_actions(self.model, action[slots], states)
        return vectors._replace(action=action)

    @property
    def horizon(self) -> int | None:
        return len(self.stages) - 1 if self.finite else None

    def stage(self, step: int, ahead: int = 0) -> Vectors:
        """The vectors that hold ``ahead`` steps after this one."""
        step, horizon = self._checked(step, ahead), self.horizon
        return self.stages[-1 if horizon is None else horizon - step - ahead]

    def _checked(self, step: int, ahead: int = 0) -> int:
        """The step, if so many more can follow it. Without a horizon all steps are step 0."""
        step, horizon = options.whole("step", step, 0), self.horizon
        if horizon is not None and step + ahead > horizon:
            raise OptionError(f"the policy is for {horizon} steps, and has no step {step}")
        return 0 if horizon is None else step

    def require_step(self, step: int) -> None:
        """Refuse to act at or after the horizon."""
        self._checked(step, ahead=1)

    def value(self, states: Longs, weights: Floats, step: int) -> float:
        """By the best vector where a region holds the belief, and otherwise by lookahead."""
        stage = self.stage(step)
        if homes := holders_of(self.regions, states):
            return max(float((matrix(stage, r, at) @ weights).max()) for r, at in homes)
        if step == self.horizon:  # no step is left to look ahead by
            return float(state_values(self.regions, stage)[states] @ weights)
        return float(self.q_values(states, weights, step).max())

    @property
    def n_vectors(self) -> int:
        return len(self.stages[-1].offset)

    def is_finite(self) -> bool:
        """Whether every value of the first step is a number."""
        return bool(np.isfinite(self.stages[-1].values).all())

    def state_values(self) -> Floats:
        found = state_values if uses_kernels() else uncompiled.state_values
        return found(self.regions, self.stages[-1])

    def at_state(self, state: int) -> tuple[float, int]:
        """The value and action of the best vector at a state that is known."""
        regions, vectors, found = self.regions, self.stages[-1], []
        for k in range(*regions.holder_start[state : state + 2]):
            first, count = vectors.first[regions.holder[k]], vectors.count[regions.holder[k]]
            values = vectors.values[vectors.offset[first : first + count] + regions.position[k]]
            found.append((float(values.max()), int(vectors.action[first + values.argmax()])))
        return max(found, key=lambda pair: pair[0])

    def q_values(self, states: Longs, weights: Floats, step: int) -> Floats:
        return self.lookahead.q_values(self.stage(step, 1), states, weights)[1]

    def action(self, states: np.ndarray, weights: Floats, step: int) -> int:
        if self.imported:
            vectors, labels = self.stage(step), visible_labels(self.model)[states]
            if labels.min() == labels.max():  # no vector spans several visible values
                return int(vectors.action[self.best_slot(states, weights)])
        action = self.lookahead.q_values(self.stage(step, 1), states, weights)[0]
        if (available := self.model.available) is None:
            return action
        if (available[:, states] != available[:, states[:1]]).any():
            raise BeliefError(
                "the available actions depend on the fully observed variables, which could have "
                "several values here; tell the agent which with visible="
            )
        return int(real_actions(self.model, action, states[0]))

    def best_slot(self, states: np.ndarray, weights: Floats) -> int:
        """An imported policy's first best vector at a belief within one visible value."""
        if not uses_kernels():
            return uncompiled.best_slot(self.regions, self.stages[0], states, weights)
        size, region = len(states), int(visible_labels(self.model)[states[0]])
        choice = Choice(self.regions, self.stages[0], np.empty(size, np.int32), np.empty(size))
        return choose(choice, region, states.astype(np.int32), weights, size)

    def belief(self, given: Any) -> Floats:
        """A caller's belief, checked and dense; the start if it is None."""
        return self.model.start if given is None else self.model.belief(given)

    def region_index(self, region: int) -> int:
        count = len(self.regions.start) - 1
        if options.whole("region", region, 0) >= count:
            raise OptionError(f"there is no region {region}: the solution has {count}")
        return int(region)

    def check_model(self, model: POMDP) -> None:
        if not isinstance(model, POMDP):
            raise OptionError(f"expected a POMDP, not {type(model).__name__}")
        if model is not self.model and (difference := self.model.difference(model)):
            raise SolutionError(f"this solution was made for another model: {difference}")
