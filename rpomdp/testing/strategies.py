"""Hypothesis strategies for small models, beliefs and region systems."""

import math
from typing import Any, TypeVar

import numpy as np
from hypothesis import strategies as st

from rpomdp.model import POMDP
from rpomdp_kernels.arrays import Floats

_T = TypeVar("_T")

# Small whole weights make zeros, ties and equal rows common. Large ones make rows generic.
_WEIGHTS = (
    st.integers(0, 3),
    st.sampled_from([0, 0, 0, 1, 2, 7]),
    st.integers(1, 1000),
)
_REWARDS = (st.integers(-3, 3), st.integers(0, 10), st.integers(-1000, 1000).map(lambda n: n / 100))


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
    """

    def switch(setting: bool | None) -> bool:
        return draw(st.booleans()) if setting is None else setting

    def size(largest: int) -> int:
        # Size 1 is an edge worth meeting, but it makes most properties trivial.
        return draw(st.sampled_from([*range(2, largest + 1)] * 3 + [1]))

    n, n_actions, n_observations = size(max_states), size(max_actions), size(max_observations)
    transitions = _distributions(draw, n_actions, n, n)
    ends = (n, n) if switch(previous_state) else (n,)
    observations = _distributions(draw, n_actions, *ends, n_observations)
    rewards = _array(draw, draw(st.sampled_from(_REWARDS)), (n_actions, n))
    if switch(absorbing):
        transitions[:, -1] = np.eye(n)[-1]
        if draw(st.booleans()):
            rewards[:, -1] = 0
    labels = None
    if switch(visible):
        labels = np.unique(_array(draw, st.integers(0, 2), (n,)), return_inverse=True)[1]
    return POMDP(
        transitions,
        observations,
        rewards * _fixed(draw, reward_scale),
        _fixed(draw, st.sampled_from([0.5, 0.8, 0.95, 0.0]) if discount is None else discount),
        _distributions(draw, n),
        values="cost" if switch(costs) else "reward",
        visible=labels,
    )


@st.composite
def beliefs(draw: st.DrawFn, model: POMDP | int, region: Any = None) -> Floats:
    """Beliefs of a model, or over a number of states, with no mass outside ``region``."""
    belief = np.zeros(_count(model))
    support = np.arange(len(belief)) if region is None else np.asarray(region)
    belief[support] = _distributions(draw, len(support))
    return belief


@st.composite
def region_systems(draw: st.DrawFn, model: POMDP | int) -> list[list[int]]:
    """Regions that may overlap and together cover the states, with none inside another."""
    n = _count(model)
    states = st.integers(0, n - 1)
    drawn = draw(st.lists(st.frozensets(states, min_size=1), max_size=n, unique=True))
    drawn += [frozenset([s]) for s in range(n) if not any(s in region for region in drawn)]
    return [sorted(region) for region in drawn if not any(region < other for other in drawn)]


def _count(model: POMDP | int) -> int:
    return model.n_states if isinstance(model, POMDP) else model


def _fixed(draw: st.DrawFn, given: _T | st.SearchStrategy[_T]) -> _T:
    return draw(given) if isinstance(given, st.SearchStrategy) else given


def _array(draw: st.DrawFn, numbers: st.SearchStrategy[float], shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    return np.array(draw(st.lists(numbers, min_size=size, max_size=size)), float).reshape(shape)


def _distributions(draw: st.DrawFn, *shape: int) -> Floats:
    weights = _array(draw, draw(st.sampled_from(_WEIGHTS)), shape).reshape(-1, shape[-1])
    empty = np.flatnonzero(~weights.any(axis=1))
    weights[empty, empty % shape[-1]] = 1
    return (weights / weights.sum(axis=1, keepdims=True)).reshape(shape)
