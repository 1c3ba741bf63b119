"""Where the runs of a model can end: in states that pay no more, or in loops that cost nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.long_runs.choices import (
    Choices,
    can_reach,
    choices_of,
    end_components,
    with_choice,
)
from rpomdp_kernels.arrays import Bools, Longs


@dataclass
class Endings:
    """A model's underlying MDP, with costs negated."""

    model: POMDP

    @property
    def must_end(self) -> bool:
        return self.model.must_terminate and self.model.discount == 1

    @property
    def stay(self) -> float:
        """What a loop that pays nothing is worth."""
        return -np.inf if self.must_end else 0.0

    @property
    def has_floor(self) -> bool:
        """Whether every policy earns at least 0."""
        return not self.must_end and bool((self.model.sign * self.model.rewards).min() >= 0)

    @cached_property
    def ended(self) -> Bools:
        """The states after which nothing matters."""
        model = self.model
        if self.must_end and model.terminal is not None:
            return model.terminal
        return ~can_reach(self.every_move, np.abs(model.rewards).max(axis=0) > 0)

    @property
    def every_move(self) -> Choices:
        """With the transitions of those states too."""
        model = self.model
        return choices_of(model.dynamics, model.rewards, 1.0, np.zeros(model.n_states, bool))

    @cached_property
    def mdp(self) -> Choices:
        model = self.model
        return choices_of(model.dynamics, model.sign * model.rewards, model.discount, self.ended)

    @cached_property
    def in_free_loop(self) -> Bools:
        """The states in which a run could end, if the agent knew that it was there."""
        mdp = self.mdp
        free = end_components(mdp, (mdp.reward == 0) & (not self.must_end))[1]
        return self.ended | with_choice(mdp, free)

    @cached_property
    def rest_action(self) -> Longs:
        """By visible value: an action with which it is known that nothing more is paid, or -1."""
        mdp, labels, actions = self.mdp, visible_labels(self.model), self.model.n_actions
        kind = labels[mdp.owner] * np.int64(actions) + np.arange(len(mdp.owner)) % actions
        restless = (mdp.reward != 0) | (self.must_end & ~self.ended[mdp.owner])
        while True:
            rests = (np.bincount(kind, restless) == 0).reshape(-1, actions)
            wakes = mdp.any_move(~(rests.any(axis=1)[labels] | self.ended)[mdp.moves.column])
            if not (wakes & ~restless).any():
                return np.where(rests.any(axis=1), rests.argmax(axis=1), -1)
            restless |= wakes

    @cached_property
    def done(self) -> Bools:
        """The states in which an agent can end a run."""
        return self.ended | (self.rest_action >= 0)[visible_labels(self.model)]

    def chain(self, actions: np.ndarray) -> Choices:
        """For an action in each state."""
        return self.mdp.take(np.arange(self.model.n_states) * self.model.n_actions + actions)

    def is_finite(self, chain: Choices) -> bool:
        """Whether each of its recurrent classes is one in which a run may end."""
        recurrent = end_components(chain, np.ones(chain.states, bool))[1]
        return not (recurrent & ((chain.reward != 0) | self.must_end)).any()

    def has_dead_ends(self) -> bool:
        """False if a controller of finite cost from every state is easy to find."""
        if self.has_floor or can_reach(self.mdp, self.done).all():
            return False
        return not any(self.is_finite(self.chain(np.array(a))) for a in range(self.model.n_actions))
