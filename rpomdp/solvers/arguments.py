"""Checks on the arguments that `solve` and `plan` share."""

from typing import Any

import numpy as np

from rpomdp.errors import OptionError
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.plan_wording import lacks_proof
from rpomdp.policy.solution import Solution
from rpomdp_kernels.arrays import Floats

_LARGEST_VALUE = 1e150  # so that the product of two values is still a number
_LONGEST_RUN = 1e16  # steps: with more, one step's reward is lost in the rounding


class NoBoundInTime(OptionError):
    """A run without a useful discount has no result until its first bounds are proved."""

    def __str__(self) -> str:
        return "the time limit came before any bound was proved; raise it (--time-limit)"


def prepared(model: POMDP, discount: float | None, horizon: int | None) -> POMDP:
    """The model with the discount to use, if its values are bounded."""
    if not isinstance(model, POMDP):
        raise OptionError(f"expected a POMDP, not {type(model).__name__}; rpomdp.load reads one")
    model = model if discount is None else model.with_discount(discount)
    steps = (
        1 / max(1 - model.discount, 1 / _LONGEST_RUN) if horizon is None else min(horizon, 2**63)
    )
    if (largest := float(np.abs(model.rewards).max())) > _LARGEST_VALUE / steps:
        raise OptionError(
            f"a reward of size {largest:.3g} is too large to compute with; scale the rewards "
            f"down, or use a milder penalty, so that values stay below {_LARGEST_VALUE:g}"
        )
    return model


def check_initial(model: POMDP, initial: Solution) -> None:
    if initial.model.n_states != model.n_states or initial.model.sign != model.sign:
        raise OptionError("the initial solution has other states, or costs for rewards")
    if lacks_proof(initial):
        raise OptionError("the initial plan has no proved values yet; plan it for longer")


def vector_matrix(model: POMDP, initial: Any) -> Floats:
    """A user's vectors over all states, one in each row, with costs negated."""
    if isinstance(initial, Solution):
        check_initial(model, initial)
        if len(initial.regions) > 1:
            raise OptionError("the initial solution has other regions")
        initial = initial.vectors()
    try:
        full = np.array(initial, float, order="C", ndmin=2)
    except (TypeError, ValueError):
        raise OptionError("initial must be a solution or a matrix of numbers") from None
    if full.ndim != 2 or full.shape[1] != model.n_states or not len(full):
        raise OptionError(f"initial has shape {full.shape}, not (vectors, {model.n_states})")
    if not np.isfinite(full).all():
        raise OptionError("initial holds NaN or an infinite number")
    if np.abs(full).max() > _LARGEST_VALUE:
        raise OptionError(
            f"initial holds a value past {_LARGEST_VALUE:g}, too large to compute with"
        )
    return model.sign * full
