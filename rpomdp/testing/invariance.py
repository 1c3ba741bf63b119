"""Changes to a model that must not change its answer. These need no reference solver."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import rpomdp
from rpomdp.model.pomdp import POMDP
from rpomdp.testing.brute_force import Tree, need_an_end, require, typical_reward
from rpomdp_kernels.arrays import Floats

_NEGLIGIBLE = (5e-324, 1e-310, 1e-200, 1e-40)
_SCALES = (1e-12, 1e-6, 3.0, 1e6, 1e12)
_TIME_LIMIT = 30.0  # seconds for one small plan: far more than it needs


class _Arrays(NamedTuple):
    """A model as dense arrays. ``observations`` is ``[action, state, next state, observation]``."""

    transitions: Floats
    observations: Floats
    rewards: Floats
    start: Floats
    visible: Any


class _Variant(NamedTuple):
    """A changed model, whose value is ``scale`` times the original's plus ``shift``."""

    change: str
    arrays: _Arrays
    scale: float = 1.0
    shift: float = 0.0


def check_invariance(
    model: POMDP,
    solve: Callable[..., Any] | None = None,
    *,
    gap: float | None = None,
    seed: int = 0,
) -> None:
    """Restating a small model changes neither its value nor whether the solver converges.

    The changes are scaled rewards, shifted rewards, renumbered states, an unreachable state with
    a huge reward, and negligible masses in place of zeros. ``solve(model, gap=)``, by default
    ``rpomdp.plan``, must return an object with ``lower``, ``upper`` and ``status``. The default
    ``gap`` is a hundredth of the size of the value.
    """
    need_an_end(model, None)
    solve = solve or partial(rpomdp.plan, time_limit=_TIME_LIMIT, proved_only=True)
    gap = _fitting_gap(model) if gap is None else gap
    first = solve(model, gap=gap)
    for change, arrays, scale, shift in _variants(model, 100 * gap, np.random.default_rng(seed)):
        changed = POMDP(
            *arrays[:3], model.discount, arrays.start, values=model.values, visible=arrays.visible
        )
        found = solve(changed, gap=scale * gap)
        lower, upper = ((bound - shift) / scale for bound in (found.lower, found.upper))
        slack = 1e-9 * gap + 1e-14 * abs(shift)  # for rounding the changed rewards
        require(
            lower <= first.upper + slack and first.lower <= upper + slack,
            f"{change} moves the bounds from {first.lower:.10g} to {first.upper:.10g} "
            f"to what amounts to {lower:.10g} to {upper:.10g}",
        )
        require(
            (found.status == "converged") == (first.status == "converged"),
            f"{change} turns the status {first.status} into {found.status}",
        )


def _fitting_gap(model: POMDP) -> float:
    """Small beside the value, and large beside the rounding of any penalty that is paid."""
    tree = Tree(model)
    low, high = tree.bracket(tree.split(model.start), None, work=20_000)
    return 1e-2 * max(abs(high), typical_reward(model)) + 1e-8 * abs(low) or 1.0


def _variants(model: POMDP, size: float, rng: np.random.Generator) -> Iterator[_Variant]:
    arrays = _dense(model)
    scale, shift = rng.choice(_SCALES), size * rng.choice([-10, -1, 1, 10])
    scaled, shifted = (arrays._replace(rewards=r) for r in (scale * arrays[2], arrays[2] + shift))
    yield _Variant(f"scaling the rewards by {scale:g}", scaled, scale)
    yield _Variant(f"adding {shift:g} to the rewards", shifted, 1.0, shift / (1 - model.discount))
    yield _Variant("renumbering the states", _taken(arrays, rng.permutation(model.n_states)))
    reward = size * rng.choice([-1e12, 1e12])
    yield _Variant(f"an unreachable state that pays {reward:g}", _with_state(arrays, reward))
    for field in ("start", "transitions", "observations"):
        mass, given = rng.choice(_NEGLIGIBLE), getattr(arrays, field)
        if not given.all():
            filled = arrays._replace(**{field: np.where(given > 0, given, mass)})
            yield _Variant(f"{mass:g} in place of 0 in the {field}", filled)


def _dense(model: POMDP) -> _Arrays:
    dynamics, n = model.dynamics, model.n_states
    moves = np.zeros((model.n_actions * n, n))
    sights = np.full((*moves.shape, model.n_observations), 1 / model.n_observations)
    for row in range(len(moves)):
        for k in range(*dynamics.row_start[row : row + 2]):
            seen = slice(*dynamics.sensor_start[dynamics.sensor[k] :][:2])
            moves[row, dynamics.target[k]] = dynamics.probability[k]
            sights[row, dynamics.target[k]] = 0.0
            sights[row, dynamics.target[k], dynamics.observation[seen]] = dynamics.likelihood[seen]
    return _Arrays(
        moves.reshape(-1, n, n),
        sights.reshape(model.n_actions, n, n, -1),
        model.rewards,
        model.start,
        model.visible,
    )


def _taken(arrays: _Arrays, states: Any) -> _Arrays:
    """New arrays whose state ``i`` is a copy of ``states[i]``."""
    return _Arrays(
        arrays.transitions[:, states][:, :, states],
        arrays.observations[:, states][:, :, states],
        arrays.rewards[:, states],
        arrays.start[states],
        None if arrays.visible is None else arrays.visible[states],
    )


def _with_state(arrays: _Arrays, reward: float) -> _Arrays:
    """A last state that leads where the first does, and that nothing leads to."""
    grown = _taken(arrays, [*range(len(arrays.start)), 0])
    grown.transitions[:, :, -1] = grown.start[-1] = 0.0
    grown.rewards[:, -1] = reward
    return grown
