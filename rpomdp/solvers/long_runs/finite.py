"""Refusing an undiscounted problem that has no finite value, and restating one that has."""

from collections.abc import Callable

import numpy as np

from rpomdp.errors import ModelError, OptionError
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.lifting import Lifting
from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.long_runs.endings import Endings
from rpomdp.solvers.long_runs.loops import paying_loop
from rpomdp.solvers.long_runs.supports import (
    offered,
    reachable,
    restricted,
    safe_actions,
    with_supports,
)
from rpomdp_kernels.arrays import Bools, Longs

_NAMED = 6  # states in a message
_ELSE = "give a horizon (--horizon) or a discount below 1 (--discount)"


def finite_part(model: POMDP, starts: list[Longs], check: Callable[[], None]) -> Lifting | None:
    """An equivalent model whose every state has a finite value; None if this is one.

    ``starts`` are the supports of the beliefs that the agent may begin with.
    """
    endings = Endings(model)
    if paying_loop(endings.mdp, check) is None and not endings.has_dead_ends():
        return None
    lifting = Lifting(model, np.arange(model.n_states, dtype=np.int32))
    lifting = restricted(lifting, *_from_starts(model, lifting, starts, offered(model)))
    if (loop := paying_loop(Endings(lifting.model).mdp, check)) is not None:
        raise OptionError(
            f"a discount of 1 has no infinite-horizon value here: a loop through "
            f"{_listed(model, lifting.origin[loop])} pays for ever; {_ELSE}"
        )
    if not Endings(lifting.model).has_dead_ends():
        return lifting

    # What is safe in each state is often told by what is visible, and then needs no supports.
    safe = safe_actions(lifting.model, np.arange(lifting.model.n_states))
    kept, labels = _from_starts(model, lifting, starts, safe)[0], visible_labels(lifting.model)
    somewhere = np.zeros((labels.max() + 1, model.n_actions), bool)
    np.logical_or.at(somewhere, labels[kept], safe.T[kept])
    if np.array_equal(somewhere[labels[kept]], safe.T[kept]):
        lifting = restricted(lifting, kept, safe)
    else:
        lifting = with_supports(lifting, [lifting.lift(states) for states in starts], check)
        safe = safe_actions(lifting.model, visible_labels(lifting.model))
        lifting = restricted(lifting, *_from_starts(model, lifting, starts, safe))
    if Endings(lifting.model).has_dead_ends():
        raise ModelError(
            "cannot tell whether the cost is finite: it ends only in loops that cost nothing, and "
            f"the agent is never sure of being in one; mark the goal as terminal, or {_ELSE}"
        )
    return lifting


def _from_starts(
    model: POMDP, lifting: Lifting, starts: list[Longs], actions: Bools
) -> tuple[Bools, Bools]:
    """The states that these actions reach, and the actions. Every start must have one."""
    first = np.zeros(lifting.model.n_states, bool)
    for states in starts:
        first[lifting.lift(states)] = True
    if (lost := first & ~actions.any(axis=0)).any():
        raise ModelError(
            "the goal cannot surely be reached: from the start in "
            f"{_listed(model, lifting.origin[lost])}, every policy may go on for ever, so the "
            f"expected cost is infinite; ask for the chance of reaching the goal, or {_ELSE}"
        )
    return reachable(lifting.model, first, actions), actions


def _listed(model: POMDP, states: np.ndarray) -> str:
    states = np.unique(states)
    more = f" and {len(states) - _NAMED:,} more" if len(states) > _NAMED else ""
    return ", ".join(model.axes.states.describe(s) for s in states[:_NAMED]) + more
