"""A model restated with copies of its states, or with only some of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpomdp.errors import BeliefError
from rpomdp.model.pomdp import POMDP
from rpomdp.regions.systems import visible_labels
from rpomdp_kernels.arrays import Floats, Ints, Longs


@dataclass(eq=False)
class Lifting:
    """Each visible value of ``model`` holds at most one copy of a real state.

    It follows from the real model's history, so an agent needs to be told nothing more.
    """

    model: POMDP
    origin: Ints  # by state of that model: the real one

    @cached_property
    def _by_origin(self) -> Longs:
        """The copies of each real state together, those with the fewest others first."""
        labels = visible_labels(self.model)
        return np.lexsort((labels, np.bincount(labels)[labels], self.origin))

    @cached_property
    def _origins(self) -> Ints:
        return self.origin[self._by_origin]

    @cached_property
    def _by_label(self) -> tuple[Longs, Longs]:
        keys = (visible_labels(self.model).astype(np.int64) << 32) + self.origin
        order = np.argsort(keys)
        return keys[order], order

    def alone(self, states: np.ndarray) -> Longs:
        """For each real state, the copy to use if it is known; -1 if it has none."""
        place = np.minimum(np.searchsorted(self._origins, states), len(self.origin) - 1)
        return np.where(self._origins[place] == states, self._by_origin[place], -1)

    def lift(self, states: np.ndarray) -> Longs:
        """Copies of some real states, in the smallest visible value that holds them all."""
        (keys, order), labels = self._by_label, visible_labels(self.model)
        lo, hi = np.searchsorted(self._origins, [states[0], states[0] + 1])
        for label in labels[self._by_origin[lo:hi]].tolist():
            wanted = (label << 32) + states.astype(np.int64)
            place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            if np.array_equal(keys[place], wanted):
                return order[place]
        raise BeliefError(
            "the plan does not cover this belief, since no policy of finite cost leads there from "
            "its start; plan again from it, with model.with_start"
        )

    def started(self, belief: Floats, parts: list[Longs]) -> POMDP:
        """The model, starting from a real belief of which the agent is told the part."""
        start = np.zeros(self.model.n_states)
        for states in parts:
            start[self.lift(states)] = belief[states]
        return self.model.with_start(start)
