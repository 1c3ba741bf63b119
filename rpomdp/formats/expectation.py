"""The expected reward of a step, where rewards depend on the next state or the observation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpomdp.formats import limits
from rpomdp.formats.table import Table
from rpomdp.rows import Indices, entries_of
from rpomdp_kernels.arrays import Dynamics, Floats

ACTION, STATE, NEXT, OBSERVATION = range(4)
_BATCH = 1 << 17


class Outcomes(NamedTuple):
    """Steps as parallel arrays: ``ids[ACTION]``, ``ids[STATE]`` and, if needed, what follows."""

    ids: list[Indices]
    weight: Floats


def expected_rewards(
    table: Table,
    depth: int,
    column: Callable[[list[Indices], int], Indices],
    dynamics: Dynamics,
    n_states: int,
    where: str,
) -> Floats:
    """R[a, s], from a table that depends on nothing later in a step than ``depth``.

    ``column(ids, axis)`` gives the index along an axis of the table for some outcomes. Only the
    outcomes that can happen are looked up, a batch at a time.
    """
    n_rows = len(dynamics.row_start) - 1
    if depth == OBSERVATION:
        before = np.append(0, np.cumsum(np.diff(dynamics.sensor_start)[dynamics.sensor]))
        before = before[dynamics.row_start]
    else:
        before = dynamics.row_start if depth == NEXT else np.arange(n_rows + 1)
    limits.check(int(before[-1]), limits.OVERLAPS, "outcomes to average rewards over", where)
    lookup = table.lookup(int(before[-1]))

    def mean(first: int, end: int) -> Floats:
        ids, weight = _outcomes(dynamics, np.arange(first, end, dtype=np.int32), n_states, depth)
        values = lookup(lambda axis: column(ids, axis), len(weight))
        if depth < NEXT:
            return values
        starts = before[first:end] - before[first]
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.add.reduceat(values * weight, starts)
        # A mean lies among its terms, so a constant comes through without rounding.
        return means.clip(np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts))

    cuts = sorted({*np.searchsorted(before, np.arange(0, before[-1], _BATCH)).tolist(), n_rows})
    return np.concatenate(list(map(mean, cuts[:-1], cuts[1:]))).reshape(-1, n_states)


def _outcomes(dynamics: Dynamics, rows: Indices, n_states: int, depth: int) -> Outcomes:
    action = rows // n_states
    ids, weight = [action, rows - action * n_states], np.ones(len(rows))
    if depth >= NEXT:
        moves, lengths = entries_of(dynamics.row_start, rows)
        ids = [*(np.repeat(known, lengths) for known in ids), dynamics.target[moves]]
        weight = dynamics.probability[moves]
    if depth == OBSERVATION:
        sights, lengths = entries_of(dynamics.sensor_start, dynamics.sensor[moves])
        ids = [*(np.repeat(known, lengths) for known in ids), dynamics.observation[sights]]
        weight = np.repeat(weight, lengths) * dynamics.likelihood[sights]
    return Outcomes(ids, weight)
