"""Checks on a model and on belief updates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rpomdp.errors import ModelError
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp.testing.brute_force import Tree, require, sample_beliefs, show
from rpomdp_kernels.arrays import Dynamics


def check_model(model: POMDP) -> None:
    """A model is still valid and packed as the solvers expect, say after its arrays were edited."""
    try:
        fresh = from_dynamics(
            model.dynamics,
            model.n_observations,
            model.rewards,
            model.discount,
            model.start,
            state_names=model.state_names,
            action_names=model.action_names,
            observation_names=model.observation_names,
            values=model.values,
            visible=model.visible,
        )
    except ModelError as error:
        raise AssertionError(str(error)) from error
    names = (*Dynamics._fields, "rewards", "start")
    held: tuple[Any, ...] = (*model.dynamics, model.rewards, model.start)
    wanted: tuple[Any, ...] = (*fresh.dynamics, fresh.rewards, fresh.start)
    for name, array, expected in zip(names, held, wanted, strict=True):
        require(
            isinstance(array, np.ndarray) and array.dtype == expected.dtype and array.flags.carray,
            f"{name} must be a writable, C-contiguous array of {expected.dtype}",
        )
        require(
            np.array_equal(array, expected),
            f"{name} changes when the model is packed again: a row does not sum to 1, "
            "a zero is stored, or a sensor row is unused or repeated",
        )
    require(model.sign == fresh.sign, f"sign is {model.sign} in a model of {model.values}s")


def check_belief_update(
    model: POMDP,
    update: Callable[[Any, int, int], Any] | None = None,
    *,
    samples: int = 4,
    tolerance: float = 1e-9,
    seed: int = 0,
) -> None:
    """``update(belief, action, observation)`` follows Bayes' rule (Equation 1).

    It is tried on sampled beliefs with every action and every possible observation. The default
    is ``model.update_belief``.
    """
    update = update or model.update_belief
    tree = Tree(model)
    for belief in sample_beliefs(model.n_states, samples, np.random.default_rng(seed)):
        for a, branches in enumerate(tree.branches):
            joint: dict[int, Any] = {}
            for (o, _, _), matrix in branches.items():
                joint[o] = joint.get(o, 0) + belief @ matrix
            for o, weights in joint.items():
                if weights.sum() < 1e-200:
                    continue
                expected = weights / weights.sum()
                found = np.asarray(update(belief.copy(), a, o))
                require(
                    found.shape == expected.shape and np.abs(found - expected).max() <= tolerance,
                    f"from {show(belief)}, action {model.action_names[a]!r} and observation "
                    f"{model.observation_names[o]!r} give {show(found)}, "
                    f"but Bayes' rule gives {show(expected)}",
                )
