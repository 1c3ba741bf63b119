"""A first policy of finite cost for an agent that may never be sure of being in a free loop.

Whether there is one cannot be decided in general. This tries an action for each visible value, and
draws again some of those that take part in a loop with costs. Only `Endings` judges the result.
"""

import numpy as np

from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.long_runs.choices import components
from rpomdp.solvers.long_runs.endings import Endings
from rpomdp_kernels.arrays import Longs

_MOST_TRIES, _MOST_WORK = 500, 10**7  # transitions in all tries: either takes about a second
_AFRESH = 100  # tries, after which all actions are drawn again
_AT_A_COST = 0.7  # of the redrawn actions are those of states that pay; the rest lead there


def settling_actions(endings: Endings) -> Longs | None:
    """By visible value; None if none were found. The same model always gives the same answer."""
    labels, rest, rng = visible_labels(endings.model), endings.rest_action, np.random.default_rng(0)
    choices = endings.model.n_actions
    for attempt in range(min(_MOST_TRIES, _MOST_WORK // len(endings.model.dynamics.target) + 1)):
        if attempt % _AFRESH == 0:
            actions = np.where(rest < 0, rng.integers(choices, size=len(rest)), rest)
        chain = endings.chain(actions[labels])
        if not (paying := endings.paying_for_ever(chain)).any():
            return actions
        loop = components(chain)
        blamed = paying if rng.random() < _AT_A_COST else np.isin(loop, loop[paying])
        states = rng.permutation(np.flatnonzero(blamed))
        changed = labels[states[np.unique(loop[states], return_index=True)[1]]]
        actions[changed] = rng.integers(choices, size=len(changed))
    return None
