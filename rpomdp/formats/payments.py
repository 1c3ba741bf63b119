"""A model's rewards as the entries of a file, in which a later entry wins over an earlier one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpomdp.common.rows import Indices
from rpomdp.formats.table import ANY
from rpomdp.formats.writing import records, source_rows
from rpomdp.model.outcomes import extras_of, varying_rows
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import NO_EXTRA, OutcomeRewards


class Payment(NamedTuple):
    """Any index but the action may be ``ANY``."""

    action: int
    state: int
    following: int
    observation: int
    reward: float


def payments(model: POMDP) -> Iterator[Payment]:
    """The entries, for a table that starts as zeros."""
    plain = model.rewards != 0
    if (rewards := model.outcome_rewards) is not None:
        varies = varying_rows(rewards, model.dynamics)
        moves = np.flatnonzero(varies.repeat(np.diff(model.dynamics.row_start)))
        action, state = np.divmod(source_rows(model)[moves], model.n_states)
        arrival = action * model.n_states + model.dynamics.target[moves]
        _, first, alike = np.unique(arrival, return_index=True, return_inverse=True)
        varies, twins = varies.reshape(plain.shape), moves[first][alike]
        if len(first) < len(moves) and _pay_alike(rewards, moves, twins):
            # The previous state does not matter, so one wildcard serves. It also covers the rows
            # that do not vary, which are written after it even where they pay nothing.
            moves, action, state = moves[first], action[first], np.full(len(first), ANY)
            plain |= varies.any(axis=1, keepdims=True)
        yield from _by_outcome(rewards, moves, action, state, model.dynamics.target[moves])
        plain &= ~varies
    paid = np.nonzero(plain)
    for a, s, reward in records(*paid, model.rewards[paid]):
        yield Payment(a, s, ANY, ANY, reward)


def _pay_alike(rewards: OutcomeRewards, moves: Indices, others: Indices) -> bool:
    parts = (rewards.base, rewards.extra) if len(rewards.extra) else (rewards.base,)
    return all(np.array_equal(part[moves], part[others]) for part in parts)


def _by_outcome(
    rewards: OutcomeRewards, moves: Indices, action: Indices, state: Indices, following: Indices
) -> Iterator[Payment]:
    extra = rewards.extra[moves] if len(rewards.extra) else np.full(len(moves), NO_EXTRA)
    start, seen, amount = extras_of(rewards)
    for a, s, end, base, row in records(action, state, following, rewards.base[moves], extra):
        if base != 0:
            yield Payment(a, s, end, ANY, base)
        if row != NO_EXTRA:
            entries = slice(start[row], start[row + 1])
            for o, added in records(seen[entries], amount[entries]):
                yield Payment(a, s, end, o, base + added)
