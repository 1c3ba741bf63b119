"""Loops that pay for ever, with which an undiscounted model has no value."""

import numpy as np

from rpomdp.common.rows import Rows
from rpomdp.solvers.long_runs.choices import Choices, components, end_components, with_choice
from rpomdp.solvers.long_runs.peeling import Check
from rpomdp.solvers.long_runs.policy_iteration import Endless, certified_values
from rpomdp_kernels.arrays import Bools


def paying_loop(mdp: Choices, check: Check) -> Bools | None:
    """The states of a loop that has rewards, and whose costs do not outweigh them."""
    label = components(mdp)
    stays = ~mdp.any_move(label[mdp.moves.column] != label[mdp.source])
    if not (stays & (mdp.reward > 0) & (mdp.leak == 0)).any():
        return None
    label, inside = end_components(mdp, mdp.reward >= 0, check)
    if (paying := inside & (mdp.reward > 0)).any():
        return label == label[mdp.owner[paying.argmax()]]
    label, inside = end_components(mdp, stays, check)
    mixed = np.isin(label, label[mdp.owner[inside & (mdp.reward > 0)]])
    if not mixed.any():
        return None
    loops = mdp.take(inside & mixed[mdp.owner])
    try:
        return mixed if certified_values(_with_stops(loops), 0.0, check) is None else None
    except Endless as error:
        return error.states if (error.states & with_choice(loops, loops.reward > 0)).any() else None


def _with_stops(mdp: Choices) -> Choices:
    """Each state gets one more choice, which ends the run."""
    n, (start, target, weight) = mdp.states, mdp.moves
    owner = np.append(mdp.owner, np.arange(n))
    moves = Rows(np.append(start, np.full(n, start[-1])), target, weight)
    reward, leak = np.append(mdp.reward, np.zeros(n)), np.append(mdp.leak, np.ones(n))
    return Choices(n, owner, moves, reward, leak).take(np.argsort(owner, kind="stable"))
