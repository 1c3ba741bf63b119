"""Region systems (Section 6.3): by radius, from the user, or from the fully observed variables."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rpomdp.common.rows import entries_of, starts_of
from rpomdp.errors import ModelError, RegionError
from rpomdp.model.analysis import terminal_states
from rpomdp.model.pomdp import POMDP
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.workspace import Stopped
from rpomdp_kernels.arrays import Floats, Ints, Longs, Regions
from rpomdp_kernels.regions.radius import mark_contained, neighbourhoods

_NEVER = np.zeros(1, np.int64)  # a stop flag that nobody raises
_BYTES_PER_MEMBER = 64  # at the peak of indexing a region system


def index_regions(start: Longs, state: Ints, n_states: int) -> Regions:
    """Complete a list of regions, each in rising order, with the regions that hold each state."""
    owner = owners(start)
    order = np.argsort(state, kind="stable")
    position = (order - start[owner[order]]).astype(np.int32)
    holder_start = starts_of(np.bincount(state, minlength=n_states))
    return Regions(start, state.astype(np.int32), holder_start, owner[order], position)


def owners(start: Longs) -> Ints:
    """The region of each place in a list of regions."""
    return np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))


def visible_labels(model: POMDP) -> Ints:
    return np.zeros(model.n_states, np.int32) if model.visible is None else model.visible


def natural_regions(model: POMDP) -> Regions:
    """The regions that lose nothing: one for each visible value, or else the whole model."""
    labels = visible_labels(model)
    order = np.argsort(labels, kind="stable").astype(np.int32)
    return index_regions(starts_of(np.bincount(labels)), order, model.n_states)


def regions_by_step(reports: Regions, horizon: int) -> Regions:
    """The natural regions again for each step up to the last, over states ``step * S + s``."""
    n, steps = len(reports.state), np.arange(horizon + 1, dtype=np.int32)[:, None]
    return Regions(
        starts_of(np.tile(np.diff(reports.start), horizon + 1)),
        (reports.state + steps * np.int32(n)).ravel(),
        np.arange((horizon + 1) * n + 1),
        (reports.holder + steps * np.int32(len(reports.start) - 1)).ravel(),
        np.tile(reports.position, horizon + 1),
    )


def radius_regions(model: POMDP, radius: int, memory: Memory, stop: Longs = _NEVER) -> Regions:
    """The radius-k region system, in the order of the centres. Raises Stopped at the flag."""
    return _system(model, *_neighbourhoods(model, radius, memory, stop), stop)


def growing_regions(
    model: POMDP, memory: Memory, stop: Longs = _NEVER
) -> Iterator[tuple[int, Regions]]:
    """Each radius whose regions differ from the last, until they stop growing.

    Fully observed variables can hide a step of growth, so it is judged before they split regions.
    """
    last, reach = None, 0
    for radius in itertools.count():
        start, state = _neighbourhoods(model, radius, memory, stop)
        if len(state) == reach:
            return
        regions, reach = _system(model, start, state, stop), len(state)
        if last is None or not same_regions(regions, last):
            yield radius, regions
        elif model.visible is None:
            return
        if loses_nothing(model, regions):
            return
        last = regions


def _neighbourhoods(model: POMDP, radius: int, memory: Memory, stop: Longs) -> tuple[Longs, Ints]:
    n, ideal = model.n_states, _ideal_outcomes(model)
    skip = np.zeros(n, bool)
    skip[terminal_states(model)] = True
    start, size = np.zeros(n + 1, np.int64), min(16, 1 + radius * model.n_actions) * n
    while True:
        memory.require(_BYTES_PER_MEMBER * size, f"the regions of radius {radius}")
        state, seen = np.empty(size, np.int32), np.full(n, -1, np.int32)
        fitted = neighbourhoods(ideal, skip, min(radius, n), seen, start, state, stop)
        _check(stop)
        if fitted == n:
            return start, state[: start[-1]]
        size = min(max(2 * size, int(1.1 * size * n / (fitted + 1))), n * n + 1)


def _check(stop: Longs) -> None:
    if stop[0]:
        raise Stopped


def _system(model: POMDP, start: Longs, state: Ints, stop: Longs) -> Regions:
    """Cut each neighbourhood down to what looks like its centre, and drop those inside others."""
    n, centre, labels = model.n_states, owners(start), visible_labels(model)
    seen_alike = labels[state] == labels[centre]
    regions = _sorted_regions(centre[seen_alike], state[seen_alike], n)
    contained = np.zeros(n, bool)
    mark_contained(regions, contained, stop)
    _check(stop)
    places, sizes = entries_of(regions.start, np.flatnonzero(~contained))
    return index_regions(starts_of(sizes), regions.state[places], n)


def _ideal_outcomes(model: POMDP) -> Ints:
    """Each action's likeliest next state, the lowest on a tie."""
    dynamics = model.dynamics
    top = np.maximum.reduceat(dynamics.probability, dynamics.row_start[:-1])
    likeliest = dynamics.probability >= np.repeat(top, np.diff(dynamics.row_start)) * (1 - 1e-12)
    candidates = np.where(likeliest, dynamics.target, np.int32(model.n_states))
    return np.minimum.reduceat(candidates, dynamics.row_start[:-1]).reshape(model.rewards.shape)


def given_regions(model: POMDP, regions: Any) -> Regions:
    """The user's regions in the user's order. One that spans visible values is split by them."""
    if isinstance(regions, str | bytes) or not isinstance(regions, Iterable):
        raise RegionError(f"regions must be a list of lists of states, not {regions!r}")
    members = [_members(model, region, r) for r, region in enumerate(regions)]
    if not members:
        raise RegionError("regions is empty, but every state must be in some region")
    state = np.concatenate(members)
    missing = np.flatnonzero(np.bincount(state, minlength=model.n_states) == 0)
    if len(missing):
        names = ", ".join(model.state_names[s] for s in missing[:5])
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise RegionError(f"the regions miss state {names}{more}; every state must be in one")
    labels = visible_labels(model).astype(np.int64)
    owner = np.repeat(np.arange(len(members)), [len(region) for region in members])
    owner = np.unique(owner * (labels.max() + 1) + labels[state], return_inverse=True)[1]
    return _sorted_regions(owner, state, model.n_states)


def _members(model: POMDP, region: Any, r: int) -> Longs:
    if isinstance(region, str | bytes) or not isinstance(region, Iterable):
        raise RegionError(f"region {r} must be a list of states, not {region!r}")
    try:
        states = set(model.axes.states.indices(list(region)))
    except (ModelError, TypeError) as error:
        raise RegionError(f"region {r}: {error}") from None
    if not states:
        raise RegionError(f"region {r} is empty")
    return np.fromiter(states, np.int64)


def _sorted_regions(owner: Any, state: Any, n_states: int) -> Regions:
    keys = np.sort(owner.astype(np.int64) * n_states + state)
    return index_regions(starts_of(np.bincount(owner)), keys % n_states, n_states)


def loses_nothing(model: POMDP, regions: Regions) -> bool:
    """Whether radius regions have grown to be the natural ones, in some order."""
    return len(regions.start) - 1 == visible_labels(model).max() + 1


def same_regions(left: Regions, right: Regions) -> bool:
    return np.array_equal(left.start, right.start) and np.array_equal(left.state, right.state)


def holders_of(regions: Regions, states: Longs) -> list[tuple[int, Longs]]:
    """The regions that hold all of these states, each with the states' local indices."""
    found = []
    for r in regions.holder[regions.holder_start[states[0]] : regions.holder_start[states[0] + 1]]:
        members = regions.state[regions.start[r] : regions.start[r + 1]]
        if len(members) >= len(states):
            positions = np.minimum(np.searchsorted(members, states), len(members) - 1)
            if np.array_equal(members[positions], states):
                found.append((int(r), positions))
    return found


def by_visible(model: POMDP, belief: Floats) -> list[Longs]:
    """The belief's support, split by what the agent is told at the start."""
    support = np.flatnonzero(belief)
    if model.visible is None:
        return [support]
    labels = model.visible[support]
    order = np.argsort(labels, kind="stable")
    return np.split(support[order], np.flatnonzero(np.diff(labels[order])) + 1)
