"""A DRN file and a goal as a model. See docs/formats.md."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rpomdp.common import limits
from rpomdp.common.rows import Rows
from rpomdp.errors import FormatError
from rpomdp.formats.drn.syntax import Listing, parse
from rpomdp.formats.goal import Goal
from rpomdp.formats.words import quote, suggest
from rpomdp.model.checking import check_distributions
from rpomdp.model.names import Names
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp_kernels.arrays import Bools, Dynamics, Floats, Longs


class _Choices(NamedTuple):
    state: Longs
    action: Longs
    reward: Floats
    moves: Rows


def read_drn(text: str, file: str, name: str, goal: Goal, repairs: list[str]) -> POMDP:
    listing = parse(text, file)
    numbers, visible = np.unique(listing.observation, return_inverse=True)
    n, (actions, action) = len(visible), _actions(listing)
    limits.check_sizes(n, len(actions), len(numbers), file)
    choices = _Choices(
        np.array(listing.choice_state, np.int64),
        action,
        _rewards(listing, goal, file, repairs),
        _moves(listing, file, repairs),
    )
    reached, failed = _labelled(listing, goal.reach, file), _labelled(listing, goal.avoid, file)
    if goal.within is not None:
        failed |= ~_labelled(listing, goal.within, file)
    failed &= ~reached
    start, terminal = _start(listing, file, repairs), reached if goal.cost else reached | failed
    if goal.cost:
        choices = _trapped(choices, failed)
    elif goal.reach is not None and goal.reward_model is None:
        for state in np.flatnonzero(reached & (start > 0)).tolist():
            choices = _with_step_into(choices, state, len(visible))
            visible, terminal = np.append(visible, visible[state]), np.append(terminal, False)
            start, start[state] = np.append(start, start[state]), 0.0
        moves = choices.moves
        entering = moves._replace(value=moves.value * reached[moves.column])
        choices, n = choices._replace(reward=entering.sums()), len(visible)

    rows, seen = choices.action * n + choices.state, np.arange(len(numbers), dtype=np.int32)
    available, rewards = np.zeros(len(actions) * n, bool), np.zeros(len(actions) * n)
    available[rows], rewards[rows] = True, choices.reward
    moves = choices.moves
    moves = Rows.from_entries(rows.repeat(np.diff(moves.start)), *moves[1:], len(available))
    sensors = np.arange(len(seen) + 1), seen, np.ones(len(seen))
    names = None if np.array_equal(numbers, seen) else list(map(str, numbers))
    return from_dynamics(
        Dynamics(*moves, visible[moves.column].astype(np.int32), *sensors),
        len(seen),
        rewards.reshape(-1, n),
        1.0,
        start,
        action_names=actions,
        observation_names=names,
        values="cost" if goal.cost else "reward",
        visible=visible,
        visible_names=names,
        name=name,
        available=available.reshape(-1, n),
        terminal=terminal,
        must_terminate=goal.cost and goal.reach is not None,
    )


def _actions(listing: Listing) -> tuple[list[str], Longs]:
    """The names, and each choice's action. A state's second choice of one name is ``name#2``."""
    index: dict[str, int] = {}
    used: Counter[tuple[int, str]] = Counter()
    action = []
    for state, name in zip(listing.choice_state, listing.choice_name, strict=True):
        used[state, name] += 1
        own = name if used[state, name] == 1 else f"{name}#{used[state, name]}"
        action.append(index.setdefault(own, len(index)))
    return list(index), np.array(action, np.int64)


def _moves(listing: Listing, file: str, repairs: list[str]) -> Rows:
    """By choice."""
    if not listing.move_choice:
        raise FormatError(f"{file} has no transitions")

    def place(choice: int) -> str:
        action, state = quote(listing.choice_name[choice]), listing.choice_state[choice]
        return (
            f"{file}, line {listing.choice_line[choice]}: "
            f"the transition probabilities of action {action} in state {state}"
        )

    choice, target = np.array(listing.move_choice), np.array(listing.move_target)
    moves = Rows.from_entries(
        choice, target, np.array(listing.move_chance), len(listing.choice_state)
    )
    return check_distributions(moves, place, Names("state", len(listing.observation)), repairs)


def _rewards(listing: Listing, goal: Goal, file: str, repairs: list[str]) -> Floats:
    """By choice, with its state's. They are zero if the goal is a chance, or nothing pays."""
    names, wanted = listing.reward_models, goal.reward_model
    if wanted is None and not goal.cost and (goal.reach is not None or not names):
        if goal.reach is None:
            labels = ", ".join(map(quote, list(listing.labels)[:9]))
            repairs.append(f"{file}: nothing pays; name a goal with --reach, among {labels}")
        return np.zeros(len(listing.choice_state))
    if not names:
        raise FormatError(f"{file} has no reward model")
    if wanted is None and len(names) > 1:
        listed = ", ".join(map(quote, names[:9]))
        raise FormatError(f"{file} has the reward models {listed}; name one with --reward-model")
    if wanted is not None and wanted not in names:
        raise FormatError(f"{file} has no reward model {quote(wanted)}{suggest(wanted, names)}")
    k = 0 if wanted is None else names.index(wanted)
    of_state, of_choice = (
        np.array([rewards[k] if rewards else 0.0 for rewards in listed])
        for listed in (listing.state_rewards, listing.choice_rewards)
    )
    with np.errstate(over="ignore"):
        return of_state[listing.choice_state] + of_choice


def _labelled(listing: Listing, label: str | None, file: str) -> Bools:
    states = np.zeros(len(listing.observation), bool)
    if label is not None:
        if (plain := label.strip('"')) not in listing.labels:
            hint = suggest(plain, listing.labels)
            raise FormatError(f"no state of {file} has the label {quote(label)}{hint}")
        states[listing.labels[plain]] = True
    return states


def _start(listing: Listing, file: str, repairs: list[str]) -> Floats:
    first = _labelled(listing, "init", file)
    if first.sum() > 1:
        repairs.append(f"{file}: its {first.sum():,} initial states are taken as equally likely")
    return first / first.sum()


def _trapped(choices: _Choices, failed: Bools) -> _Choices:
    """The same, except that the failed states are never left, and so never reach the goal."""
    moves = choices.moves
    choice = np.arange(len(choices.state)).repeat(np.diff(moves.start))
    state = choices.state[choice]
    target = np.where(failed[state], state, moves.column)
    return choices._replace(
        reward=np.where(failed[choices.state], 0.0, choices.reward),
        moves=Rows.from_entries(choice, target, moves.value, len(choices.state)),
    )


def _with_step_into(choices: _Choices, goal: int, new: int) -> _Choices:
    """A goal pays on being entered. So a start there becomes a new state, one sure step away."""
    actions, (start, target, chance) = choices.action[choices.state == goal], choices.moves
    ones = np.ones(len(actions), np.int32)
    return _Choices(
        np.append(choices.state, new * ones),
        np.append(choices.action, actions),
        np.append(choices.reward, 0 * ones),
        Rows(
            np.append(start, start[-1] + ones.cumsum()),
            np.append(target, goal * ones),
            np.append(chance, ones),
        ),
    )
