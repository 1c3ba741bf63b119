"""Restating a model so that a file format can hold it. Each change adds a line to ``notes``."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rpomdp.common.rows import Indices, Rows, distinct, entries_of, starts_of
from rpomdp.errors import FormatError
from rpomdp.formats.writing import source_rows
from rpomdp.model import outcomes
from rpomdp.model.averaging import Expectation
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp_kernels.arrays import NO_EXTRA, Dynamics, OutcomeRewards

_RESERVED = re.compile(
    "discount|values|states|actions|observations|T|O|R|uniform|identity|reward|cost|start"
    "|include|exclude|reset|(?i:uniform|identity|reset)"
)


def pomdp_word(name: str) -> str:
    """The name as pomdp-solve and SARSOP can read it in a ``.pomdp`` file."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    word = re.sub(r"[^A-Za-z0-9_-]", "_", name if name.isascii() else "".join(letters))
    if not word[:1].isalpha():
        return "x" + word
    return word + "_" if _RESERVED.fullmatch(word) else word


def pomdpx_word(name: str) -> str:
    """The name as one value of a POMDPX variable."""
    word = name if name.isprintable() else "".join(c if c.isprintable() else " " for c in name)
    word = word.replace(" ", "_").replace("\u2212", "-")
    return word + "_" if word in ("", "*", "-") else word


def is_numbered(names: Sequence[str]) -> bool:
    """Whether these are the names of things that were given none."""
    return all(name == str(index) for index, name in enumerate(names))


def legal_names(
    names: Sequence[str], kind: str, legal: Callable[[str], str], notes: list[str]
) -> list[str] | None:
    """Distinct words for the names, or None where a count says as much."""
    if is_numbered(names):
        return None
    words = list(map(legal, names))
    changed = [index for index, name in enumerate(names) if words[index] != name]
    taken = {word for word, name in zip(words, names, strict=True) if word == name}
    for index in changed:
        while words[index] in taken:
            words[index] += f"_{index}"
        taken.add(words[index])
    if changed:
        more = f" ({len(changed):,} {kind} names were changed)" if len(changed) > 1 else ""
        notes.append(
            f"the format cannot hold the {kind} name {names[changed[0]]!r}, "
            f"which is written as {words[changed[0]]!r}{more}"
        )
    return words


def split_states(model: POMDP, notes: list[str]) -> POMDP:
    """An equivalent model whose observations do not depend on the previous state.

    A state gets one copy for each way in which a single action can make it emit observations.
    The copies behave alike, and come after the original states.
    """
    if not model.observations_depend_on_previous_state:
        return model
    dynamics, n_states = model.dynamics, model.n_states
    n_sensors = len(dynamics.sensor_start)
    arrival = source_rows(model) // n_states * n_states + dynamics.target
    keys = arrival * n_sensors + dynamics.sensor
    ways = distinct(keys)
    copy = np.searchsorted(ways, keys) - np.searchsorted(ways, arrival * n_sensors)
    extra = np.zeros(n_states, np.int64)
    np.maximum.at(extra, dynamics.target, copy)
    first = n_states + starts_of(extra)
    target = np.where(copy == 0, dynamics.target, first[dynamics.target] + copy - 1)
    original = np.append(np.arange(n_states), np.repeat(np.arange(n_states), extra))
    names = list(model.state_names)
    if not is_numbered(names):
        taken = set(names)
        for index in range(n_states, len(original)):
            name = names[original[index]]
            while name in taken:
                name += f"-{index}"
            names.append(name)
            taken.add(name)
    notes.append(
        "observations depend on the previous state, which the format cannot say, so "
        f"{len(original) - n_states:,} copies of states follow the {n_states:,} originals"
    )
    return _with_states(
        model,
        original,
        target,
        np.append(model.start, np.zeros(len(original) - n_states)),
        state_names=names if len(names) == len(original) else None,
    )


def group_states(model: POMDP, notes: list[str]) -> POMDP:
    """An equivalent model with equally many states for each visible value, side by side."""
    if model.visible is None:
        return model
    counts = np.bincount(model.visible)
    width = int(counts.max())
    if np.array_equal(model.visible, np.arange(len(counts) * width) // width):
        return model
    order, first = np.argsort(model.visible, kind="stable"), starts_of(counts)
    place = np.empty(model.n_states, np.int64)
    labels = model.visible[order].astype(np.int64)
    place[order] = labels * width + np.arange(model.n_states) - first[labels]
    original = np.repeat(order[first[:-1]], width)
    original[place] = np.arange(model.n_states)
    padding = len(original) - model.n_states
    notes.append(
        "states are renumbered in order of their visible value"
        + (f", and {padding:,} unreachable ones fill out the smaller groups" if padding else "")
    )
    start = np.bincount(place, model.start, len(original))
    return _with_states(model, original, place[model.dynamics.target], start, state_names=None)


def observe_visible(model: POMDP, notes: list[str]) -> POMDP:
    """An equivalent model whose observations tell the value of the fully observed variables."""
    if model.visible is None or model.visible_names is None:
        return model
    if len(distinct(model.visible[model.start > 0])) > 1:
        raise FormatError(
            "the agent sees this model's fully observed variables before its first action, and "
            "they can start at several values, which a .pomdp file cannot say; write .pomdpx"
        )
    dynamics, n_visible = model.dynamics, len(model.visible_names)
    keys = dynamics.sensor.astype(np.int64) * n_visible + model.visible[dynamics.target]
    cases = distinct(keys)
    rows = Rows(*dynamics[4:]).take(cases // n_visible)
    pairs = rows.column.astype(np.int64) * n_visible
    pairs += np.repeat(cases % n_visible, np.diff(rows.start))
    possible = distinct(pairs)
    if len(distinct(possible // n_visible)) == len(possible):
        notes.append("the fully observed variables are left out, since observations tell them")
        return _rebuild(model, dynamics, visible=None, visible_names=None)
    notes.append(
        "the format has no fully observed variables, so each observation is now a pair of "
        f"an observation and a visible value ({len(possible):,} in all)"
    )
    seen, values = model.observation_names, model.visible_names
    names = [f"{seen[pair // n_visible]}_{values[pair % n_visible]}" for pair in possible.tolist()]
    rows = rows._replace(column=np.searchsorted(possible, pairs).astype(np.int32))
    return _rebuild(
        model,
        Dynamics(*dynamics[:3], np.searchsorted(cases, keys).astype(np.int32), *rows),
        rewards=Expectation(model.rewards, by_outcome=_by_pairs(model, possible, n_visible)),
        n_observations=len(possible),
        observation_names=names if len(set(names)) == len(names) else None,
        visible=None,
        visible_names=None,
    )


def _by_pairs(model: POMDP, pairs: Indices, n_visible: int) -> OutcomeRewards | None:
    """The rewards, once observation i stands for ``divmod(pairs[i], n_visible)``."""
    rewards = model.outcome_rewards
    if rewards is None or len(rewards.extra) == 0 or model.visible is None:
        return rewards
    adds = rewards.extra != NO_EXTRA
    keys = rewards.extra[adds].astype(np.int64) * n_visible
    cases, case = np.unique(keys + model.visible[model.dynamics.target[adds]], return_inverse=True)
    rows = outcomes.extras_of(rewards).take(cases // n_visible)
    owner = np.arange(len(cases)).repeat(np.diff(rows.start))
    column = outcomes.find(
        pairs, rows.column.astype(np.int64) * n_visible + cases[owner] % n_visible
    )
    extra, kept = rewards.extra.copy(), column >= 0
    extra[adds] = case
    extras = Rows.from_entries(owner[kept], column[kept], rows.value[kept], len(cases))
    return outcomes.with_extras(rewards.base, extra, extras)


def average_observations(model: POMDP, notes: list[str]) -> POMDP:
    """The model with rewards that do not depend on the observation, for a file that has none."""
    rewards, dynamics = model.outcome_rewards, model.dynamics
    if rewards is None or len(rewards.extra) == 0:
        return model
    notes.append("rewards that vary with the observation are written as their means over it")
    moves = np.flatnonzero(rewards.extra != NO_EXTRA)
    sights, base = Rows(*dynamics[4:]).take(dynamics.sensor[moves]), rewards.base.copy()
    paid = outcomes.all_paid(rewards, moves.repeat(np.diff(sights.start)), sights.column)
    base[moves] = sights._replace(value=sights.value * paid).sums()
    by_outcome = outcomes.by_transition(base)
    return _rebuild(model, dynamics, rewards=Expectation(model.rewards, by_outcome=by_outcome))


def _with_states(
    model: POMDP, original: Indices, target: Indices, start: Any, state_names: list[str] | None
) -> POMDP:
    """State i acts as ``original[i]`` did, and old transition k now leads to ``target[k]``."""
    dynamics = model.dynamics
    rows = (np.arange(model.n_actions)[:, None] * model.n_states + original).ravel()
    entries, lengths = entries_of(dynamics.row_start, rows)
    entries = entries[np.lexsort((target[entries], np.repeat(np.arange(len(rows)), lengths)))]
    moves = Rows(
        starts_of(lengths), target[entries].astype(np.int32), dynamics.probability[entries]
    )
    by_outcome = model.outcome_rewards and outcomes.taken(model.outcome_rewards, entries)
    return _rebuild(
        model,
        Dynamics(*moves, dynamics.sensor[entries], *dynamics[4:]),
        rewards=Expectation(model.rewards[:, original], by_outcome=by_outcome),
        start=start,
        state_names=state_names,
        visible=None if model.visible is None else model.visible[original],
    )


def _rebuild(model: POMDP, dynamics: Dynamics, **changes: Any) -> POMDP:
    kept = ("n_observations", "discount", "start", "values", "visible", "name")
    kept_names = ("state_names", "action_names", "observation_names", "visible_names")
    arguments = {key: getattr(model, key) for key in kept + kept_names}
    arguments["rewards"] = Expectation(model.rewards, by_outcome=model.outcome_rewards)
    return from_dynamics(dynamics, **(arguments | changes))
