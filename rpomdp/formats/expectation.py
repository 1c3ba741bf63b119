"""The expected reward of a step, where rewards depend on the next state or the observation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rpomdp.common import limits
from rpomdp.common.rows import Indices, entries_of
from rpomdp.formats.table import Table
from rpomdp.model.rewards import Expectation
from rpomdp_kernels.arrays import Dynamics, Floats

ACTION, STATE, NEXT, OBSERVATION = range(4)
_BATCH = 1 << 17  # outcomes at a time, which bounds the temporary arrays


class Outcomes(NamedTuple):
    """Steps as parallel arrays: ``ids[ACTION]``, ``ids[STATE]`` and, if needed, what follows."""

    ids: list[Indices]
    weight: Floats


class Term(NamedTuple):
    """A table of rewards that depends on nothing later in a step than ``depth``.

    ``column(ids, axis)`` gives the index along an axis of the table for some outcomes.
    """

    table: Table
    depth: int
    column: Callable[[list[Indices], int], Indices]


def expected_rewards(
    terms: Sequence[Term], dynamics: Dynamics, n_states: int, where: str
) -> Expectation:
    """The expected sum of the terms. Only possible outcomes are looked up, a batch at a time."""
    n_rows, depth = len(dynamics.row_start) - 1, max(term.depth for term in terms)
    if depth == OBSERVATION:
        before = np.append(0, np.cumsum(np.diff(dynamics.sensor_start)[dynamics.sensor]))
        before = before[dynamics.row_start]
    else:
        before = dynamics.row_start if depth == NEXT else np.arange(n_rows + 1)
    limits.check(int(before[-1]), limits.OVERLAPS, "outcomes to average rewards over", where)
    lookups = [term.table.lookup(int(before[-1])) for term in terms]

    def mean(first: int, end: int) -> Expectation:
        ids, weight = _outcomes(dynamics, np.arange(first, end, dtype=np.int32), n_states, depth)
        parts = (
            lookup(partial(term.column, ids), len(weight))
            for term, lookup in zip(terms, lookups, strict=True)
        )
        values, rounding = next(parts), np.zeros(len(weight))
        for part in parts:
            values = values + part
            # Sums that are equal on paper differ by the rounding of their terms and additions.
            rounding += 4 * np.spacing(np.maximum(abs(values), abs(part)))
        if depth < NEXT:
            return Expectation(values, False)
        starts = before[first:end] - before[first]
        least, most = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        # A mean lies among its terms, so a constant comes through without rounding.
        means = np.add.reduceat(values * weight, starts).clip(least, most)
        varies = most - least > np.maximum.reduceat(rounding, starts)
        return Expectation(means, bool(varies.any()))

    cuts = sorted({*np.searchsorted(before, np.arange(0, before[-1], _BATCH)).tolist(), n_rows})
    with np.errstate(over="ignore", invalid="ignore"):
        rewards, averaged = zip(*map(mean, cuts[:-1], cuts[1:]), strict=True)
    return Expectation(np.concatenate(rewards).reshape(-1, n_states), any(averaged))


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
