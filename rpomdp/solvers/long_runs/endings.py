"""Where the runs of a model can end: in states that pay no more, or in loops that cost nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.long_runs.choices import (
    Choices,
    Labelled,
    can_reach,
    choices_of,
    closure,
    end_components,
    unchecked,
    with_choice,
)
from rpomdp.solvers.long_runs.peeling import Check, Peeling
from rpomdp_kernels.arrays import Bools, Longs


@dataclass
class Endings:
    """A model's underlying MDP, with costs negated."""

    model: POMDP
    check: Check = unchecked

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

    def in_free_loop(self, allowed: Bools) -> Bools:
        """The states in which these choices could end a run, if the agent knew where it was."""
        free = allowed & (self.mdp.reward == 0) & (not self.must_end)
        return self.ended | with_choice(self.mdp, end_components(self.mdp, free, self.check)[1])

    @cached_property
    def rest_action(self) -> Longs:
        """By visible value: an action with which it is known that nothing more is paid, or -1."""
        mdp, seen = self.mdp, Labelled.of(self.mdp, visible_labels(self.model))
        free = ~seen.anywhere((mdp.reward != 0) | (self.must_end & ~self.ended[mdp.owner]))
        goes_on = free[seen.kind].repeat(np.diff(mdp.moves.start)) & ~self.ended[mdp.moves.column]
        every_label = np.ones(seen.owner[-1] + 1, bool)
        peeling = Peeling(seen.owner, seen.moves(mdp, goes_on), free, every_label)
        rests = peeling.peel(0, self.check).reshape(len(every_label), -1)
        return np.where(rests.any(axis=1), rests.argmax(axis=1), -1)

    @cached_property
    def done(self) -> Bools:
        """The states in which an agent can end a run."""
        return self.ended | (self.rest_action >= 0)[visible_labels(self.model)]

    def chain(self, actions: np.ndarray) -> Choices:
        """For an action in each state."""
        return self.mdp.take(np.arange(self.model.n_states) * self.model.n_actions + actions)

    def paying_for_ever(self, chain: Choices) -> Bools:
        """The recurrent states that keep their class from being one in which a run may end."""
        recurrent = end_components(chain, np.ones(chain.states, bool), self.check)[1]
        return recurrent & ((chain.reward != 0) | self.must_end)

    def is_finite(self, chain: Choices) -> bool:
        return not self.paying_for_ever(chain).any()

    def repeatable(self, action: int) -> Bools:
        """By visible value: whether the action for ever has a finite cost from all its states, and
        from all those of the visible values that it leads to."""
        chain, labels = self.chain(np.array(action)), visible_labels(self.model)
        endless = np.bincount(labels, self.paying_for_ever(chain)) > 0
        return ~closure(labels[chain.moves.column], labels[chain.source], endless)

    def kept_for_free(self, action: int) -> Bools:
        """The states, not done, of free loops that the agent can keep to with this action."""
        chain, allowed = self.chain(np.array(action)), self.repeatable(action)
        inside = end_components(chain, allowed[visible_labels(self.model)], self.check)[1]
        return inside & ~self.done

    def has_dead_ends(self) -> bool:
        """False if a controller of finite cost from every state is easy to find."""
        if self.has_floor or can_reach(self.mdp, self.done).all():
            return False
        return not any(self.is_finite(self.chain(np.array(a))) for a in range(self.model.n_actions))

    def has_hidden_rests(self) -> bool:
        """Whether the visible value may be too little to keep to some free loop."""
        if self.has_floor or self.must_end:
            return False
        loops = self.in_free_loop(np.ones(len(self.mdp.owner), bool))
        if self.done[loops].all():
            return False
        actions = range(self.model.n_actions)
        return not any((self.kept_for_free(a) | self.done)[loops].all() for a in actions)
