"""A Hypothesis strategy for small problems with a goal and no discount."""

from typing import Literal, get_args

import numpy as np
from hypothesis import strategies as st

from rpomdp.model.pomdp import POMDP
from rpomdp.testing.strategies import SCALES, array_of, available_actions, switched
from rpomdp_kernels.arrays import Floats

Objective = Literal["chance", "cost", "sure-cost", "mixed"]

_COSTS = st.integers(0, 2), st.sampled_from([0, 0, 1, 10]), st.integers(1, 3)
_SIGHTS = np.array([[1, 0], [0, 1], [0.5, 0.5], [0.8, 0.2]])
_RARE = st.sampled_from([1e-3, 1e-4, 1e-5])  # a rarer exit makes runs too long for a narrow gap
_PRIZE = 5  # for the goal: more than most ways to it cost, and less than some


@st.composite
def goal_models(
    draw: st.DrawFn,
    *,
    max_states: int = 6,
    max_actions: int = 3,
    objective: Objective | None = None,
    known_state: bool | None = None,
    certain_moves: bool | None = None,
    available: bool | None = None,
    extreme_numbers: bool | None = False,
) -> POMDP:
    """Models with a discount of 1, whose last state is a terminal goal.

    Zero costs, free loops, traps, a goal that nothing reaches and a start at the goal are all
    common. No loop pays for ever, but the cost may be infinite. Each switch is always on if True,
    never if False, and drawn if None.

    Args:
        objective: The ``"chance"`` of the goal; a total ``"cost"``; a ``"sure-cost"``, with
            ``must_terminate``; or a ``"mixed"`` sum of costs and a prize. None draws one.
        known_state: The agent always knows its state: because it is visible, because it is
            observed, or because the start and the moves are certain.
        certain_moves: Each action has one outcome.
        available: Some actions are not available everywhere.
        extreme_numbers: The rewards are scaled by 1e-12 to 1e12, and one move may be rare.
    """
    if objective is not None and objective not in get_args(Objective):
        raise ValueError(f"objective must be one of {get_args(Objective)}, not {objective!r}")
    objective = objective or draw(st.sampled_from(get_args(Objective)))
    n, actions = draw(st.integers(2, max(max_states, 2))), draw(st.integers(1, max_actions))
    known, certain = switched(draw, known_state), switched(draw, certain_moves)
    extreme = switched(draw, extreme_numbers)
    moves = _moves(draw, actions, n, certain, rare=extreme and not certain)
    sights = _SIGHTS[array_of(draw, st.integers(0, len(_SIGHTS) - 1), (actions, n)).astype(int)]
    labels = np.arange(n) // 2 if draw(st.booleans()) else None
    starts = draw(st.lists(st.integers(0, n - 1), min_size=1, max_size=3))
    if known:
        how = draw(st.sampled_from(["observed", "visible", *["reckoned"] * certain]))
        labels, starts = (np.arange(n), starts) if how == "visible" else (labels, starts[:1])
        if how == "observed":
            sights = np.tile(np.eye(n), (actions, 1, 1))
    costs = array_of(draw, draw(st.sampled_from(_COSTS)), (actions, n))
    arriving = moves[:, :, -1]
    rewards = {"chance": arriving, "mixed": _PRIZE * arriving - costs}.get(objective, costs)
    return POMDP(
        moves,
        sights,
        rewards * (draw(SCALES) if extreme else 1.0),
        1.0,
        np.bincount(starts, minlength=n) / len(starts),
        values="cost" if objective in ("cost", "sure-cost") else "reward",
        visible=labels,
        available=available_actions(draw, actions, n, labels)
        if switched(draw, available)
        else None,
        terminal=[n - 1],
        must_terminate=objective == "sure-cost",
    )


def _moves(draw: st.DrawFn, actions: int, n: int, certain: bool, rare: bool) -> Floats:
    def sometimes() -> bool:
        return draw(st.integers(0, 3)) == 3

    # Steps are counted from each state, so that the plainest draw walks on towards the goal.
    steps = array_of(draw, st.integers(1, n), (1 if certain else 3, actions, n)).astype(int)
    targets = (np.arange(n) + steps) % (n - 1 if sometimes() and sometimes() else n)
    weights = np.ones(targets.shape)
    if not certain:
        weights[1:] = array_of(draw, st.sampled_from([0, 0, 1, 3]), weights[1:].shape)
    moves = (weights[..., None] * np.eye(n)[targets]).sum(axis=0)
    if sometimes():  # an action that waits
        moves[-1] = np.eye(n)
    if sometimes():  # a trap
        moves[:, -2] = np.eye(n)[-2]
    if rare and draw(st.booleans()):
        moves[0, 0, draw(st.integers(0, n - 1))] += draw(_RARE)
    return moves / moves.sum(axis=2, keepdims=True)
