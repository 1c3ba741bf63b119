"""The region-observable model (Section 6.4) as an ordinary POMDP, in which the report is visible.

It has a copy of each state for each region that holds it.
"""

from collections.abc import Callable

import numpy as np

from rpomdp.common.rows import Indices, Rows, entries_of, starts_of
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp.policy.uncompiled.beliefs import Outcomes, outcomes, reported
from rpomdp.regions.systems import owners
from rpomdp_kernels.arrays import Bools, Dynamics, Longs, Regions

_PIECE = 2**19  # pairs of an outcome and a region that are compared at once: 0.1 s and 50 MB
_LEAST_CHANCE = 5e-324  # so that a move that is possible stays possible


def oracle_model(model: POMDP, regions: Regions, check: Callable[[], None]) -> POMDP:
    """Its states are the places in ``regions.state``, and its visible values the regions."""
    dynamics, n, pieces = model.dynamics, model.n_states, []
    pairs = np.diff(dynamics.sensor_start)[dynamics.sensor]
    pairs *= np.diff(regions.holder_start)[dynamics.target]
    piece = starts_of(pairs)[dynamics.row_start[:-1]] // _PIECE
    place = regions.start[regions.holder] + regions.position
    for rows in np.split(np.arange(len(piece)), np.flatnonzero(np.diff(piece)) + 1):
        check()
        found = outcomes(dynamics, rows)
        pieces.append(leading_to(found, place[reported(regions, found)], len(rows)))
    rows = np.arange(model.n_actions)[:, None] * n + regions.state
    available = None if model.available is None else model.available[:, regions.state]
    return of_copies(model, regions.state, taken(pieces, rows), owners(regions.start), available)


def leading_to(found: Outcomes, copy: Indices, rows: int) -> Dynamics:
    """The rows in which each outcome ends in a ``copy`` of its state.

    A transition splits where its observations lead to different copies.
    """
    _, first, move = np.unique((found.source << 32) + copy, return_index=True, return_inverse=True)
    share = np.bincount(move, found.likelihood)
    sensors = Rows.from_entries(move, found.observation, found.likelihood / share[move], len(first))
    kinds, sensor = np.unique(sensors.first_equal(), return_inverse=True)
    return Dynamics(
        starts_of(np.bincount(found.source[first], minlength=rows)),
        copy[first].astype(np.int32),
        np.maximum(found.chance[first] * share, _LEAST_CHANCE),
        sensor.astype(np.int32),
        *sensors.take(kinds),
    )


def taken(pieces: list[Dynamics], rows: Longs) -> Dynamics:
    """Some rows, numbered through all the pieces in turn."""

    def whole(field: str) -> np.ndarray:
        return np.concatenate([getattr(piece, field) for piece in pieces])

    def starts(field: str) -> Longs:
        return starts_of(np.concatenate([np.diff(getattr(piece, field)) for piece in pieces]))

    before = starts_of(np.array([len(piece.sensor_start) - 1 for piece in pieces]))[:-1]
    sensor = whole("sensor") + before.repeat([len(piece.sensor) for piece in pieces])
    moves, lengths = entries_of(starts("row_start"), rows.ravel())
    return Dynamics(
        starts_of(lengths),
        whole("target")[moves],
        whole("probability")[moves],
        sensor[moves].astype(np.int32),
        starts("sensor_start"),
        whole("observation"),
        whole("likelihood"),
    )


def of_copies(
    model: POMDP, origin: Indices, dynamics: Dynamics, labels: Indices, available: Bools | None
) -> POMDP:
    """A model whose states pay and end as those of their ``origin`` do."""
    return from_dynamics(
        dynamics,
        model.n_observations,
        model.rewards[:, origin],
        model.discount,
        values=model.values,
        visible=labels,
        available=available,
        terminal=None if model.terminal is None else model.terminal[origin],
        must_terminate=model.must_terminate,
    )
