"""A first controller that is sure to end, where no single action for each visible value does.

It repeats one sequence of steps, each with an action for every visible value. The sequence steers
the likeliest state that has not ended along a likely path to the end, then the next, and so on,
until a pass gives every state a fair chance.
"""

import numpy as np

from rpomdp.common.rows import expected_next
from rpomdp.errors import ModelError
from rpomdp.regions.systems import visible_labels
from rpomdp.runtime.run import Run
from rpomdp.solvers.long_runs.choices import Progress
from rpomdp.solvers.long_runs.endings import Endings
from rpomdp.solvers.rounding import SLACK
from rpomdp.solvers.search.first_bounds import FirstPolicies
from rpomdp_kernels.arrays import Floats, Ints

_FAIR = 0.2  # over the number of doublings squared: a longer pass is worth less to the search
_MOST_NODES = 2**22
_SPARE = 1.001  # on the cost of all passes, so that rounding cannot undo the proof


def steered_policy(endings: Endings, paths: Progress, charge: float, run: Run) -> FirstPolicies:
    """``paths`` lead every state to one that is done. Each step also costs ``charge``."""
    model, done = endings.model, endings.done
    labels, n = visible_labels(model), model.n_states
    wish, mass, steered = paths.choice % model.n_actions, (~done).astype(float), -1
    steps: list[Ints] = []
    while len(steps) * (labels.max() + 1) < _MOST_NODES:
        for _ in range(len(steps) or 1):
            run.check()
            steered = int(mass.argmax()) if steered < 0 or done[steered] else steered
            order = np.append(np.argsort(mass, kind="stable"), steered)
            action = np.empty(labels.max() + 1, np.int32)
            action[labels[order]] = wish[order]  # the last of each visible value stays
            steps.append(np.where(endings.rest_action < 0, action, endings.rest_action))
            chain = endings.chain(steps[-1][labels])
            mass = (
                np.bincount(chain.moves.column, chain.moves.value * mass[chain.source], n) * ~done
            )
            mass, steered = mass / (mass.max() or 1), int(paths.following[steered])
        actions = np.array(steps, np.int32)
        fair = _FAIR / len(steps).bit_length() ** 2
        if (values := _proved_values(endings, actions, charge, fair, run)) is not None:
            return FirstPolicies(actions[:, :, None], values[None])
    raise ModelError(
        "the goal is so hard to hit that no policy's cost could be proved finite; "
        "give a horizon (--horizon) or a discount below 1 (--discount)"
    )


def _proved_values(
    endings: Endings, actions: Ints, charge: float, fair: float, run: Run
) -> Floats | None:
    """If one pass from the value m in all open states gives at least m, so do any number."""
    model, open_states = endings.model, ~endings.done
    labels, states = visible_labels(model), np.arange(model.n_states)

    def one_pass(rewards: Floats, values: Floats) -> Floats:
        for action in actions[::-1]:
            run.check()
            size = np.abs(rewards) + expected_next(model.dynamics, np.abs(values))
            q = rewards + expected_next(model.dynamics, values) - SLACK * size
            values = q[action[labels], states] * open_states
        return values

    rewards = model.sign * model.rewards - charge
    ending = 1 - one_pass(0 * rewards, open_states.astype(float))
    if ending.min() < fair:
        return None
    least = _SPARE * min(float((one_pass(rewards, np.zeros(len(states))) / ending).min()), 0.0)
    values = one_pass(rewards, np.where(open_states, least, 0.0))
    return values if values.min() >= least else None
