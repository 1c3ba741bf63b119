"""Hypothesis strategies for small models, beliefs and region systems."""

import math
from typing import Any, TypeVar

import numpy as np
from hypothesis import strategies as st

from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Bools, Floats, Longs

_T = TypeVar("_T")

# Small whole weights make zeros, ties and equal rows common. Large ones make rows generic.
_WEIGHTS = (
    st.integers(0, 3),
    st.sampled_from([0, 0, 0, 1, 2, 7]),
    st.integers(1, 1000),
)
_REWARDS = (st.integers(-3, 3), st.integers(0, 10), st.integers(-1000, 1000).map(lambda n: n / 100))
# From the smallest double, through those whose reciprocal or square is out of range, to the rare.
_TINY_MASSES = st.sampled_from([5e-324, 1e-310, 1e-300, 1e-160, 1e-99, 1e-30, 1e-16, 1e-13, 1e-9])
SCALES = st.sampled_from([1e-12, 1e-9, 1e-6, 1e-3, 1.0, 1e3, 1e6, 1e9, 1e12])
_SEEDS = st.integers(0, 2**16)
_LONGEST_RUN = 1000  # steps: enough for a mass to underflow


@st.composite
def models(
    draw: st.DrawFn,
    *,
    max_states: int = 4,
    max_actions: int = 3,
    max_observations: int = 3,
    discount: float | st.SearchStrategy[float] | None = None,
    reward_scale: float | st.SearchStrategy[float] = 1.0,
    costs: bool | None = None,
    absorbing: bool | None = None,
    previous_state: bool | None = None,
    visible: bool | None = False,
    tiny_masses: bool | None = None,
    extreme_rewards: bool | None = False,
    available: bool | None = False,
    terminal: bool | None = False,
) -> POMDP:
    """Models with sparse or dense rows, and rewards within 10 times ``reward_scale`` of zero.

    Each switch is always on if True, never if False, and drawn if None.

    Args:
        discount: A number or a strategy. By default 0, 0.5, 0.8 or 0.95.
        reward_scale: A number or a strategy.
        costs: The model has costs to minimise.
        absorbing: The last state is absorbing. It may or may not pay.
        previous_state: Observations are drawn for each previous state too.
        visible: The model has fully observed variables.
        tiny_masses: Some probabilities are from 5e-324 to 1e-9.
        extreme_rewards: The rewards are scaled again, by 1e-12 to 1e12. Some may be penalties
            1e9 times as large, and a state that is seldom reached may pay as much.
        available: Some actions are not available everywhere.
        terminal: The last state is terminal.
    """

    def size(largest: int) -> int:
        # Size 1 is an edge worth meeting, but it makes most properties trivial.
        return draw(st.sampled_from([*range(2, largest + 1)] * 3 + [1]))

    n, n_actions, n_observations = size(max_states), size(max_actions), size(max_observations)
    tiny, sign = switched(draw, tiny_masses), -1 if switched(draw, costs) else 1
    transitions = _distributions(draw, tiny, n_actions, n, n)
    start = _distributions(draw, tiny, n)
    ends = (n, n) if switched(draw, previous_state) else (n,)
    observations = _distributions(draw, tiny, n_actions, *ends, n_observations)
    rewards = array_of(draw, draw(st.sampled_from(_REWARDS)), (n_actions, n))
    if draw(st.integers(0, 4)) == 4:  # the best reward in every state is 0
        rewards = (rewards - rewards.max(axis=0)) / 2
    if switched(draw, extreme_rewards):
        _make_extreme(draw, rewards, transitions, start)
    if switched(draw, absorbing):
        transitions[:, -1] = np.eye(n)[-1]
        if draw(st.booleans()):
            rewards[:, -1] = 0
    labels = None
    if switched(draw, visible):
        labels = np.unique(array_of(draw, st.integers(0, 2), (n,)), return_inverse=True)[1]
    return POMDP(
        transitions,
        observations,
        sign * rewards * _fixed(draw, reward_scale),
        _fixed(draw, st.sampled_from([0.5, 0.8, 0.95, 0.0]) if discount is None else discount),
        start,
        values="cost" if sign < 0 else "reward",
        visible=labels,
        available=available_actions(draw, n_actions, n, labels)
        if switched(draw, available)
        else None,
        terminal=[n - 1] if switched(draw, terminal) else None,
    )


@st.composite
def beliefs(draw: st.DrawFn, model: POMDP | int, region: Any = None) -> Floats:
    """Beliefs of a model, or over a number of states, with no mass outside ``region``.

    Some have tiny masses. With a model and no region, some are reached after a long run.
    """
    if isinstance(model, POMDP) and region is None and draw(st.booleans()):
        return _after_a_run(draw, model)
    belief = np.zeros(_count(model))
    support = np.arange(len(belief)) if region is None else np.asarray(region)
    belief[support] = _distributions(draw, draw(st.booleans()), len(support))
    return belief


@st.composite
def region_systems(draw: st.DrawFn, model: POMDP | int) -> list[list[int]]:
    """Regions that may overlap and together cover the states, with none inside another."""
    n = _count(model)
    states = st.integers(0, n - 1)
    drawn = draw(st.lists(st.frozensets(states, min_size=1), max_size=n, unique=True))
    drawn += [frozenset([s]) for s in range(n) if not any(s in region for region in drawn)]
    return [sorted(region) for region in drawn if not any(region < other for other in drawn)]


def switched(draw: st.DrawFn, setting: bool | None) -> bool:
    return draw(st.booleans()) if setting is None else setting


def available_actions(draw: st.DrawFn, actions: int, states: int, labels: Longs | None) -> Bools:
    """``[a, s]``. States with one visible value agree, and each has an action."""
    labels = np.zeros(states, np.int64) if labels is None else labels
    flags = array_of(draw, st.integers(0, 2), (actions, int(labels.max()) + 1)) < 2
    flags[-1] |= ~flags.any(axis=0)
    return flags[:, labels]


def _make_extreme(draw: st.DrawFn, rewards: Floats, transitions: Floats, start: Floats) -> None:
    if draw(st.booleans()):
        rewards[array_of(draw, st.integers(0, 3), rewards.shape) == 3] = -1e9
    if len(start) > 1 and draw(st.booleans()):
        rewards[:, 0], chance = 1e9, draw(st.sampled_from([1e-9, 1e-12, 0.0]))
        for rows in (transitions, start):
            rows[..., 1] += rows[..., 0]
            rows *= 1 - chance
            rows[..., 0] = chance
    rewards *= draw(SCALES)


def _after_a_run(draw: st.DrawFn, model: POMDP) -> Floats:
    """The belief after repeating one action, which drives masses to their extremes."""
    dynamics, belief = model.dynamics, model.start.copy()
    action, rng = draw(st.integers(0, model.n_actions - 1)), np.random.default_rng(draw(_SEEDS))

    def pick(starts: Any, row: int, chances: Floats) -> int:
        lo, hi = starts[row : row + 2]
        return int(lo + rng.choice(hi - lo, p=chances[lo:hi]))

    state = rng.choice(model.n_states, p=belief)
    for _ in range(draw(st.sampled_from([1, 20, 100, _LONGEST_RUN]))):
        k = pick(dynamics.row_start, action * model.n_states + state, dynamics.probability)
        x = pick(dynamics.sensor_start, dynamics.sensor[k], dynamics.likelihood)
        state, observation = dynamics.target[k], int(dynamics.observation[x])
        belief = model.update_belief(belief, action, observation)
    return belief


def _count(model: POMDP | int) -> int:
    return model.n_states if isinstance(model, POMDP) else model


def _fixed(draw: st.DrawFn, given: _T | st.SearchStrategy[_T]) -> _T:
    return draw(given) if isinstance(given, st.SearchStrategy) else given


def array_of(draw: st.DrawFn, numbers: st.SearchStrategy[float], shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    return np.array(draw(st.lists(numbers, min_size=size, max_size=size)), float).reshape(shape)


def _distributions(draw: st.DrawFn, tiny: bool, *shape: int) -> Floats:
    weights = array_of(draw, draw(st.sampled_from(_WEIGHTS)), shape).reshape(-1, shape[-1])
    empty = np.flatnonzero(~weights.any(axis=1))
    weights[empty, empty % shape[-1]] = 1
    rows = weights / weights.sum(axis=1, keepdims=True)
    if tiny and draw(st.booleans()):
        masses = array_of(draw, st.just(0.0) | _TINY_MASSES, rows.shape)
        rows = np.where(rows > 0, rows, masses)
        rows /= rows.sum(axis=1, keepdims=True)
    return rows.reshape(shape)
