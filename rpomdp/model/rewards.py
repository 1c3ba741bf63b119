"""The expected reward of each action in each state, from any of the forms that a user may give."""

from typing import Any, NamedTuple

import numpy as np

from rpomdp.common.rows import Rows
from rpomdp.errors import ModelError
from rpomdp.model.checking import real_array
from rpomdp.model.packing import Axes
from rpomdp.model.restrictions import Restrictions, fill_rewards
from rpomdp_kernels.arrays import Dynamics, Floats, Longs


class Expectation(NamedTuple):
    """R[a, s], and whether any of them is the mean of rewards that differ."""

    rewards: Floats
    averaged: bool


def check_rewards(
    given: Any, dynamics: Dynamics, axes: Axes, restrictions: Restrictions
) -> Expectation:
    """A copy of R[a, s], all finite. Only the rewards of possible outcomes are looked at."""
    shape = axes.actions.count, axes.states.count
    if isinstance(given, list | tuple) and any(hasattr(matrix, "tocsr") for matrix in given):
        rewards, varies = _by_outcome(*_from_matrices(given, dynamics, shape))
    else:
        table = real_array(given.toarray() if hasattr(given, "tocsr") else given, "rewards")
        if table.shape == shape:
            rewards, varies = table, np.zeros(shape)
        else:
            rewards, varies = _by_outcome(*_from_array(table, dynamics, axes))
    rewards, varies = np.array(rewards, order="C").reshape(shape), varies.reshape(shape)
    if restrictions.apply:
        rewards, varies = fill_rewards(rewards, restrictions), fill_rewards(varies, restrictions)
    if not np.isfinite(rewards).all():
        row = int(np.isfinite(rewards).argmin())
        fault = "NaN" if np.isnan(rewards.flat[row]) else "infinite"
        raise ModelError(f"the reward of {axes.step(row)} is {fault}")
    return Expectation(rewards, bool(varies.any()))


def _by_outcome(values: Floats, chances: Floats, start: Longs) -> tuple[Floats, Floats]:
    """Each row's mean and spread. A constant comes through without rounding."""
    least, most = np.minimum.reduceat(values, start[:-1]), np.maximum.reduceat(values, start[:-1])
    with np.errstate(over="ignore", invalid="ignore"):
        return np.add.reduceat(values * chances, start[:-1]).clip(least, most), most - least


def _from_array(table: Floats, dynamics: Dynamics, axes: Axes) -> tuple[Floats, Floats, Longs]:
    actions, states = axes.actions.count, axes.states.count
    full = (actions, states, states, axes.observations.count)
    fits = all(size in (1, whole) for size, whole in zip(table.shape, full, strict=False))
    if table.ndim not in (3, 4) or not fits:
        raise ModelError(
            f"rewards have shape {table.shape}, but R[action, state] needs {full[:2]}, "
            f"R[action, state, next state] {full[:3]}, or with the observation {full}"
        )
    table = np.broadcast_to(table, full[: table.ndim])
    row = np.arange(actions * states).repeat(np.diff(dynamics.row_start))
    place = *np.divmod(row, states), dynamics.target
    if table.ndim == 3:
        return table[place], dynamics.probability, dynamics.row_start
    sights = Rows(*dynamics[4:]).take(dynamics.sensor)
    move = np.arange(len(row)).repeat(np.diff(sights.start))
    values = table[*(index[move] for index in place), sights.column]
    return values, dynamics.probability[move] * sights.value, sights.start[dynamics.row_start]


def _from_matrices(
    given: Any, dynamics: Dynamics, shape: tuple[int, int]
) -> tuple[Floats, Floats, Longs]:
    from scipy.sparse import csr_array

    (actions, states), values = shape, []
    if len(given) != actions:
        raise ModelError(f"rewards have {len(given)} matrices for {actions} actions")
    for a, item in enumerate(given):
        matrix = item if hasattr(item, "tocsr") else real_array(item, f"rewards of action {a}")
        if matrix.shape != (states, states) or matrix.dtype.kind not in "biuf":
            raise ModelError(
                f"rewards of action {a} must be a real matrix R[state, next state] of the shape "
                f"{(states, states)}, not {matrix.shape}"
            )
        start = dynamics.row_start[a * states : (a + 1) * states + 1]
        place = np.arange(states).repeat(np.diff(start)), dynamics.target[start[0] : start[-1]]
        values.append(np.ravel(csr_array(matrix, dtype=np.float64)[place]))
    return np.concatenate(values), dynamics.probability, dynamics.row_start
