"""Restating an undiscounted model, so that what the agent can be sure of is visible.

An action is ruled out if, however small the chance, it may lead to where no policy has a finite
cost. That depends only on which states are possible: the belief's *support* (Chatterjee, Chmelik,
Gupta and Kanodia, 2016). So the support is made a visible part of the state, and each support
offers only its safe actions. The value stays the same, and is finite everywhere. The support
also decides whether the agent can stay in a free loop.
"""

from collections import defaultdict

import numpy as np

from rpomdp.common.rows import Indices, Rows, entries_of, starts_of
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.lifting import Lifting
from rpomdp.policy.oracle_model import of_copies
from rpomdp.regions.systems import owners, visible_labels
from rpomdp.solvers.long_runs.choices import Labelled, can_reach, reached_from, with_choice
from rpomdp.solvers.long_runs.endings import Endings
from rpomdp.solvers.long_runs.peeling import Check, after_pass
from rpomdp_kernels.arrays import Bools, Dynamics, Ints, Longs


class TooManySupports(Exception):
    """Their states together are more than was allowed. The argument is how many were found."""


def offered(model: POMDP) -> Bools:
    """``[a, s]``."""
    return np.ones(model.rewards.shape, bool) if model.available is None else model.available


def safe_actions(model: POMDP, labels: Indices, check: Check) -> Bools:
    """``[a, s]``: those that keep a finite cost possible, for an agent that is told only labels.

    States with one label must be such that the agent cannot rule out any of them.
    """
    endings = Endings(model, check)
    mdp, seen = endings.mdp, Labelled.of(endings.mdp, labels)
    moves = seen.moves(mdp, np.ones(len(mdp.moves.column), bool))
    kept, passes = seen.anywhere(offered(model).T.ravel()), 0
    while True:
        check()
        safe, passes = kept[seen.kind], passes + 1
        ends = endings.in_free_loop(safe) & with_choice(mdp, safe)
        lost = (np.bincount(labels, ~can_reach(mdp.take(safe), ends)) > 0)[labels]
        risky = seen.anywhere(mdp.any_move(lost[mdp.moves.column]) | lost[mdp.owner])
        if not (kept & risky).any():
            return safe.reshape(-1, model.n_actions).T
        anchors = np.bincount(labels, ends) > 0
        kept = after_pass(passes, seen.owner, moves, kept & ~risky, anchors, check)


def reachable(model: POMDP, starts: Bools, actions: Bools) -> Bools:
    """Also what lies beyond the states after which nothing matters."""
    mdp = Endings(model).every_move
    return reached_from(mdp.take(actions.T.ravel()), starts)


def restricted(lifting: Lifting, kept: Bools, actions: Bools) -> Lifting:
    """Only some states and actions, which must lead to no other states.

    If runs must end, a terminal state must be among them.
    """
    model, states = lifting.model, np.flatnonzero(kept)
    dynamics, n = model.dynamics, model.n_states
    rows = np.where(actions, np.arange(actions.size).reshape(actions.shape), actions.size)
    entries, lengths = entries_of(
        np.append(dynamics.row_start, len(dynamics.target)), rows[:, states].ravel()
    )
    number = np.zeros(n, np.int32)
    number[states] = np.arange(len(states))
    moves = starts_of(lengths), number[dynamics.target[entries]], dynamics.probability[entries]
    labels = np.unique(visible_labels(model)[states], return_inverse=True)[1]
    part = Dynamics(*moves, dynamics.sensor[entries], *dynamics[4:])
    copied = of_copies(model, states, part, labels, actions[:, states])
    return Lifting(copied, lifting.origin[states])


def with_supports(
    lifting: Lifting, starts: list[Longs], most: int, check: Check, memory: int = 0
) -> Lifting:
    """The model whose states are pairs of a support that can come and one of its states.

    ``starts`` are of the lifted model's states. Raises `TooManySupports` past ``most`` pairs.
    A support has a copy for each way in which the last ``memory`` steps may have led to it.
    """
    model = lifting.model
    outcomes, n = _Outcomes(model), model.n_states
    supports, steps, following = _explore(model, outcomes, starts, most, check, memory)
    origin = np.array([state for support in supports for state in support], np.int32)
    label = owners(starts_of(np.array([len(support) for support in supports])))
    actions = offered(model)
    action, source = np.nonzero(actions[:, origin])
    entry, lengths = entries_of(outcomes.start, action * n + origin[source])
    action, source = action.repeat(lengths), source.repeat(lengths)
    step = (label[source] * np.int64(model.n_actions) + action) * outcomes.signals
    order = np.argsort(steps)
    told = following[order[np.searchsorted(steps[order], step + outcomes.signal[entry])]]
    pairs = label * np.int64(n) + origin
    target = np.searchsorted(pairs, told * n + outcomes.target[entry])

    # A transition now splits by the support that its observation leads to.
    keys, move = np.unique(
        (action * len(origin) + source) * len(origin) + target, return_inverse=True
    )
    likelihood = np.bincount(move, outcomes.likelihood[entry])
    chance = np.empty(len(keys))
    chance[move] = np.maximum(outcomes.chance[entry] * likelihood[move], 5e-324)
    sights = outcomes.likelihood[entry] / likelihood[move]
    sensors = Rows.from_entries(move, outcomes.observation[entry], sights, len(keys))
    row, column = np.divmod(keys, len(origin))
    start = starts_of(np.bincount(row, minlength=model.n_actions * len(origin)))
    dynamics = Dynamics(
        start, column.astype(np.int32), chance, np.arange(len(keys), dtype=np.int32), *sensors
    )
    copied = of_copies(model, origin, dynamics, label, actions[:, origin])
    return Lifting(copied, lifting.origin[origin])


class _Outcomes:
    """Each transition with each of its observations, in the rows of the dynamics.

    A *signal* numbers a pair of a visible value and an observation.
    """

    def __init__(self, model: POMDP) -> None:
        dynamics = model.dynamics
        sights = Rows(*dynamics[4:]).take(dynamics.sensor)
        move = owners(sights.start)
        self.start: Longs = sights.start[dynamics.row_start]
        self.target: Ints = dynamics.target[move]
        self.chance, self.observation, self.likelihood = dynamics.probability[move], *sights[1:]
        pair = visible_labels(model)[self.target] * np.int64(model.n_observations) + sights.column
        kinds, self.signal = np.unique(pair, return_inverse=True)
        self.signals = len(kinds)


def _explore(
    model: POMDP, outcomes: _Outcomes, starts: list[Longs], most: int, check: Check, memory: int
) -> tuple[list[tuple[int, ...]], Longs, Longs]:
    """The supports; each step, as (support * actions + action) * signals + signal; and its end."""
    start, actions = outcomes.start.tolist(), offered(model).T.tolist()
    pairs = list(zip(outcomes.signal.tolist(), outcomes.target.tolist(), strict=True))
    supports = list(dict.fromkeys(tuple(states.tolist()) for states in starts))
    pasts: list[tuple[int, ...]] = [()] * len(supports)
    number = {known: k for k, known in enumerate(zip(supports, pasts, strict=True))}
    steps, following, size = [], [], 0
    for k, support in enumerate(supports):
        if (size := size + len(support)) > most:
            raise TooManySupports(len(supports))
        for action in (a for a, is_offered in enumerate(actions[support[0]]) if is_offered):
            check()
            targets = defaultdict(set)
            for row in (action * model.n_states + state for state in support):
                for signal, target in pairs[start[row] : start[row + 1]]:
                    targets[signal].add(target)
            for signal, states in targets.items():
                past = (action * outcomes.signals + signal, *pasts[k])[:memory]
                if (found := (tuple(sorted(states)), past)) not in number:
                    number[found] = len(supports)
                    supports.append(found[0])
                    pasts.append(past)
                steps.append((k * model.n_actions + action) * outcomes.signals + signal)
                following.append(number[found])
    return supports, np.array(steps), np.array(following)
