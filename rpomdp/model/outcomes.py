"""Making, checking and reading `OutcomeRewards`, the rewards that vary with a step's outcome."""

import numpy as np

from rpomdp.common.rows import Indices, Rows, starts_of
from rpomdp.errors import ModelError
from rpomdp.model.checking import real_array
from rpomdp.model.packing import check_indices, check_structure, drop_unused
from rpomdp_kernels.arrays import NO_EXTRA, Bools, Dynamics, Floats, Ints, OutcomeRewards


def by_transition(rewards: Floats) -> OutcomeRewards:
    """One reward for each transition, in the order of `Dynamics.target`, whatever is observed."""
    none = np.empty(0, np.int32)
    return OutcomeRewards(rewards, none, np.zeros(1, np.int64), none, np.empty(0))


def with_extras(base: Floats, extra: Ints, extras: Rows) -> OutcomeRewards:
    """The record, without the rows of ``extras`` that no transition uses."""
    adds = extra != NO_EXTRA
    if not adds.any():
        return by_transition(base)
    renumbered = np.full(len(extra), NO_EXTRA, np.int32)
    renumbered[adds], extras = drop_unused(extra[adds], extras)
    return OutcomeRewards(base, renumbered, *extras)


def extras_of(rewards: OutcomeRewards) -> Rows:
    return Rows(rewards.extra_start, rewards.observation, rewards.amount)


def checked(given: OutcomeRewards, n_moves: int, n_observations: int) -> OutcomeRewards:
    """A copy in which no index is out of range, since kernels do not look."""
    base = np.array(real_array(given.base, "the rewards by transition"), order="C")
    if base.shape != (n_moves,):
        raise ModelError(f"rewards of shape {base.shape} were given for {n_moves} transitions")
    if np.size(given.extra) == 0:
        return by_transition(base)
    extras = check_structure(given[2:], OutcomeRewards._fields[2:], n_observations)
    extra = check_indices(given.extra, "extra", len(extras.start) - 1, least=NO_EXTRA)
    if len(extra) != n_moves:
        raise ModelError(f"extra has {len(extra)} entries for {n_moves} transitions")
    return with_extras(base, extra.astype(np.int32), extras)


def taken(rewards: OutcomeRewards, moves: Indices) -> OutcomeRewards:
    """The rewards of the chosen transitions. One given as -1 pays nothing."""
    base = np.append(rewards.base, 0.0)[moves]
    if len(rewards.extra) == 0:
        return by_transition(base)
    return with_extras(base, np.append(rewards.extra, NO_EXTRA)[moves], extras_of(rewards))


def find_moves(dynamics: Dynamics, rows: Indices, targets: Indices) -> Indices:
    """The transition from each row ``a * S + s`` to each target, or -1 where there is none."""
    lengths = np.diff(dynamics.row_start)
    known = (np.arange(len(lengths), dtype=np.int64).repeat(lengths) << 32) + dynamics.target
    return find(known, (rows.astype(np.int64) << 32) + targets)


def find(rising: Indices, wanted: Indices) -> Indices:
    """The place of each wanted key, or -1."""
    if len(rising) == 0:
        return np.full(len(wanted), -1)
    place = np.searchsorted(rising[:-1], wanted)
    return np.where(rising[place] == wanted, place, -1)


def varying_rows(rewards: OutcomeRewards, dynamics: Dynamics) -> Bools:
    """By row ``a * S + s``: whether its outcomes pay differently."""
    first = dynamics.row_start[:-1]
    varies = np.minimum.reduceat(rewards.base, first) != np.maximum.reduceat(rewards.base, first)
    if len(rewards.extra):
        varies |= np.maximum.reduceat(rewards.extra, first) != NO_EXTRA
    return varies


def paid(rewards: OutcomeRewards, move: int, observation: int) -> float:
    """The reward of one outcome."""
    reward = float(rewards.base[move])
    if len(rewards.extra) and (row := rewards.extra[move]) != NO_EXTRA:
        lo, hi = rewards.extra_start[row : row + 2]
        place = lo + rewards.observation[lo:hi].searchsorted(observation)
        if place < hi and rewards.observation[place] == observation:
            reward += float(rewards.amount[place])
    return reward


def all_paid(rewards: OutcomeRewards, moves: Indices, observations: Indices) -> Floats:
    """The rewards of many outcomes."""
    values = rewards.base[moves]
    if len(rewards.extra):
        adding = np.flatnonzero(rewards.extra[moves] != NO_EXTRA)
        rows, extras = drop_unused(rewards.extra[moves[adding]], extras_of(rewards))
        owner = np.arange(len(extras.start) - 1).repeat(np.diff(extras.start))
        wanted = (rows.astype(np.int64) << 32) + observations[adding]
        place = find((owner << 32) + extras.column, wanted)
        values[adding[place >= 0]] += extras.value[place[place >= 0]]
    return values


class Extras:
    """Collects rows of rewards by observation, each distinct one once."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[bytes, bytes], int] = {}
        self.entries = 0

    def number(self, observations: Ints, amounts: Floats) -> int:
        known = len(self._numbers)
        number = self._numbers.setdefault((observations.tobytes(), amounts.tobytes()), known)
        self.entries += len(amounts) * (number == known)
        return number

    def numbers(self, rows: Rows) -> Ints:
        """The same for many rows, of which none is empty."""
        first, numbers = rows.first_equal(), np.empty(len(rows.start) - 1, np.int32)
        for row in np.flatnonzero(first == np.arange(len(first))).tolist():
            entries = slice(rows.start[row], rows.start[row + 1])
            numbers[row] = self.number(rows.column[entries], rows.value[entries])
        return numbers[first]

    def rows(self) -> Rows:
        columns, values = (b"".join(key[part] for key in self._numbers) for part in (0, 1))
        lengths = np.array([len(amounts) // 8 for _, amounts in self._numbers], np.int64)
        column, value = np.frombuffer(columns, np.int32), np.frombuffer(values, np.float64)
        return Rows(starts_of(lengths), column.copy(), value.copy())
