"""Policies that were read from other programs' files, and act as those files say."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.policy.solution import Solution, Summary
from rpomdp.regions.systems import natural_regions, visible_labels
from rpomdp_kernels.acting.choosing import Choice, choose
from rpomdp_kernels.arrays import Floats, Ints, Vectors

if TYPE_CHECKING:
    from rpomdp.policy.agent import Agent


class ImportedPolicy(Solution):
    """Vectors for each visible value. Its action at a belief is that of the best one."""

    def __init__(self, model: POMDP, vectors: Vectors, summary: Summary) -> None:
        super().__init__(model, natural_regions(model), [vectors], summary)

    def _act(self, states: np.ndarray, weights: Floats, step: int) -> int:
        vectors, labels = self._stage(step, 0), visible_labels(self.model)[states]
        if labels.min() != labels.max():  # no vector spans several visible values
            return super()._act(states, weights, step)
        return int(vectors.action[self._best_slot(states, weights)])

    def _best_slot(self, states: np.ndarray, weights: Floats) -> int:
        """The first best vector at a sparse belief that lies within one visible value."""
        size, region = len(states), int(visible_labels(self.model)[states[0]])
        choice = Choice(self._regions, self._stages[0], np.empty(size, np.int32), np.empty(size))
        return choose(choice, region, states.astype(np.int32), weights, size)


class ImportedGraph(ImportedPolicy):
    """A policy graph with a vector for each node, for a model with no visible values.

    It starts in the node of the best vector at its first belief, and then follows its links alone.
    """

    def __init__(self, model: POMDP, vectors: Vectors, links: Ints, summary: Summary) -> None:
        from rpomdp.policy.controllers import Controller

        super().__init__(model, vectors, summary)
        states = np.flatnonzero(model.start)
        starts = np.array([self._best_slot(states, model.start[states])])
        self._controller = Controller(
            vectors.action, links, np.arange(model.n_observations), starts
        )

    def agent(self, belief: Any = None, *, visible: Hashable | None = None) -> "Agent":
        """An agent that follows the graph from the best node for a belief."""
        from rpomdp.policy.agent import GraphAgent

        return GraphAgent(self, belief, visible)
