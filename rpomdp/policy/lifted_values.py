"""A plan that was made for a restated model, as a plan for the real one."""

import numpy as np

from rpomdp.errors import BeliefError, OptionError
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.lifting import Lifting
from rpomdp.policy.plan_values import PlanValues
from rpomdp.policy.value_function import ValueFunction
from rpomdp.regions.systems import natural_regions
from rpomdp_kernels.arrays import Floats, Longs, Vectors

NO_VECTORS = (
    "this plan keeps clear of dead ends by tracking which states are possible, so it has no "
    "vectors over the model's own states; ask it for a value or an agent, and save it as .npz"
)


class LiftedValues(ValueFunction):
    """A state or belief that the plan does not cover is worth minus infinity."""

    def __init__(self, model: POMDP, inner: PlanValues, origin: np.ndarray) -> None:
        self.model, self.regions, self.inner = model, natural_regions(model), inner
        self.lifting = Lifting(inner.model, origin)

    @property
    def stages(self) -> list[Vectors]:  # type: ignore[override]
        raise OptionError(NO_VECTORS)

    @property
    def n_vectors(self) -> int:
        return self.inner.n_vectors

    def is_finite(self) -> bool:
        return self.inner.is_finite()

    def value(self, states: Longs, weights: Floats, step: int) -> float:
        try:
            return self.inner.value(self.lifting.lift(states), weights, step)
        except BeliefError:
            return -np.inf

    def action(self, states: np.ndarray, weights: Floats, step: int) -> int:
        return self.inner.action(self.lifting.lift(states), weights, step)

    def q_values(self, states: Longs, weights: Floats, step: int) -> Floats:
        lifted, safe = self.lifting.lift(states), self.inner.model.available
        q = self.inner.q_values(lifted, weights, step)
        return q if safe is None else np.where(safe[:, lifted[0]], q, -np.inf)

    def state_values(self) -> Floats:
        copies = self.lifting.alone(np.arange(self.model.n_states))
        return np.where(copies < 0, -np.inf, self.inner.state_values()[copies])

    def at_state(self, state: int) -> tuple[float, int]:
        copy = int(self.lifting.alone(np.array([state]))[0])
        return self.inner.at_state(copy) if copy >= 0 else (-np.inf, 0)


def restated_like(function: ValueFunction, other: PlanValues) -> ValueFunction:
    """Another controller of a plan, for the same model as the plan's ``function``."""
    if isinstance(function, LiftedValues):
        return LiftedValues(function.model, other, function.lifting.origin)
    return other


def plan_values_of(function: ValueFunction) -> PlanValues | None:
    """The controller of a plan, with the model that it runs on. None for any other policy."""
    inner = function.inner if isinstance(function, LiftedValues) else function
    return inner if isinstance(inner, PlanValues) else None
