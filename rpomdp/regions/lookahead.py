"""One step of lookahead in a model whose whole table would be too large to build for it.

Q(b, a) is the reward plus a sum over the regions that may be reported next. So those are taken
a group at a time, each with a table of just the belief's states that lead into the group.
"""

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.regions.table import table_from
from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import Workspace, new_scratch
from rpomdp_kernels.acting.lookahead import greedy_action
from rpomdp_kernels.arrays import Floats, Ints, Regions, Vectors
from rpomdp_kernels.regions.graph import mark_groups

GROUP = 2**14  # regions at least: with fewer, too many states lead into several groups
_MOST_GROUPS = 32  # a bit for each fits in an integer


def q_values_by_groups(
    model: POMDP,
    regions: Regions,
    threads: Threads,
    vectors: Vectors,
    states: Ints,
    weights: Floats,
) -> Floats:
    """The value of each action, to be maximised, at a sparse belief."""
    size = max(GROUP, -(-(len(regions.start) - 1) // _MOST_GROUPS))
    reached = np.zeros(len(states), np.int64)
    mark_groups(model.dynamics, regions, states, size, reached)
    jobs = [
        (slice(group * size, (group + 1) * size), states[leading], weights[leading])
        for group in range(_MOST_GROUPS)
        if len(leading := np.flatnonzero(reached >> group & 1))
    ]
    futures = threads.map(_future, (model, regions), vectors, jobs)
    values: Floats = model.sign * (model.rewards[:, states] @ weights) + np.sum(futures, axis=0)
    return values


def _future(
    workspace: Workspace,
    system: tuple[POMDP, Regions],
    vectors: Vectors,
    group: slice,
    states: Ints,
    weights: Floats,
) -> Floats:
    """For each action, the discounted value of the next beliefs that lie in one group."""
    table = table_from(*system, Threads(1, workspace.stop, workspace.memory), states)
    table.reward[:] = 0.0
    count = np.zeros_like(vectors.count)  # a region with no vectors adds nothing
    count[group] = vectors.count[group]
    scratch, m, future = new_scratch(table), len(states), np.empty(table.actions)
    scratch.states[:m], scratch.weights[:m] = np.arange(m), weights
    greedy_action(table, vectors._replace(count=count), scratch, m, future)
    return future
