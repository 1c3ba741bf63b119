"""Undiscounted problems, and exact values of controllers that share no code with the product."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.sparse import coo_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

import rpomdp
from rpomdp.policy.lifted_values import LiftedValues
from rpomdp.regions.systems import by_visible
from tests import reference
from tests.controllers import labels_of, links_of

OBJECTIVES = ("chance", "cost", "sure-cost", "mixed")


def goal_model(seed, objective, scale=1.0, rare=None, visible=False):
    """The last state is the goal. Moves are sparse, so free loops and dead ends are common."""
    rng = np.random.default_rng(seed)
    n, actions = rng.integers(3, 7), rng.integers(2, 4)
    moves, sights = np.zeros((actions, n, n)), np.zeros((actions, n, 2))
    for a, s in itertools.product(range(actions), range(n)):
        targets = [s] if rng.random() < 0.2 else rng.integers(n, size=rng.integers(1, 4))
        np.add.at(moves[a, s], targets, rng.integers(1, 4, len(targets)))
        sights[a, s] = [[1, 0], [0, 1], [0.5, 0.5], [0.8, 0.2]][rng.integers(4)]
    if rng.random() < 0.5:
        moves[:, -2] = np.eye(n)[-2]
    moves /= moves.sum(axis=2, keepdims=True)
    if rare:
        moves[0, 0] = (1 - rare) * moves[0, 0] + rare * np.eye(n)[rng.integers(n)]
    costs = rng.integers(0, 3, (actions, n))
    rewards = {"chance": moves[:, :, -1], "mixed": 5 * moves[:, :, -1] - costs}.get(
        objective, costs
    )
    return rpomdp.POMDP(
        moves,
        sights,
        scale * rewards,
        1.0,
        {0: 0.6, 1: 0.4},
        values="cost" if "cost" in objective else "reward",
        visible=np.arange(n) // 2 if visible else None,
        terminal=[n - 1],
        must_terminate=objective == "sure-cost",
    )


goal_models = st.builds(
    goal_model,
    st.integers(0, 2**32),
    st.sampled_from(OBJECTIVES),
    st.sampled_from([1.0, 1.0, 1e-12, 1e12]),
    st.sampled_from([None, None, 1e-4]),
    st.booleans(),
)


def total_reward(model, actions, links, starts):
    """Of a controller, with costs negated. ``starts`` maps (node, state) to its chance.

    ``links`` goes by node, visible value and observation.
    """
    problem, labels = reference.dense(model), labels_of(model)
    joint, pairs, entries = reference.joint(problem), list(starts), []
    number = {pair: k for k, pair in enumerate(pairs)}
    for k, (node, s) in enumerate(pairs):
        for t, o in np.argwhere(joint[actions[node], s]).tolist():
            if (pair := (int(links[node, labels[t], o]), t)) not in number:
                number[pair] = len(pairs)
                pairs.append(pair)
            entries.append((joint[actions[node], s, t, o], k, number[pair]))
    chance, rows, columns = map(np.array, zip(*entries, strict=True))
    moves = coo_array(
        (chance, (rows.astype(np.int32), columns.astype(np.int32))), (len(pairs),) * 2
    ).tocsr()
    node, state = np.array(pairs).T
    label = connected_components(moves, connection="strong")[1]
    passing = np.isin(label, label[rows[label[rows] != label[columns]]])
    rewards = problem.R[np.asarray(actions)[node], state]
    if rewards[~passing].any() or (
        model.must_terminate and not model.terminal[state[~passing]].all()
    ):
        return -np.inf
    values, kept = np.zeros(len(pairs)), np.flatnonzero(passing)
    if len(kept):
        system = eye_array(len(kept)) - moves[kept][:, kept]
        values[kept] = spsolve(system.tocsc(), rewards[kept])
    return float(values[: len(starts)] @ list(starts.values()))


def controller_earns(plan, known_start):
    """What the plan's links alone earn, in the restated model if it has one."""
    function, model = plan.value_function, plan.model
    if isinstance(function, LiftedValues):
        parts = (
            np.flatnonzero(model.start)[:, None] if known_start else by_visible(model, model.start)
        )
        function, model = function.inner, function.lifting.started(model.start, parts)
    first = function.first_nodes(model.start, known_start)
    starts = {(int(first[s]), int(s)): model.start[s] for s in np.flatnonzero(model.start)}
    links = links_of(rpomdp.Plan(function, plan.summary))
    return total_reward(model, function.arrays.block % model.n_actions, links, starts)


def best_of_random_controllers(model, count=60):
    """A lower bound on the optimum, with costs negated."""
    rng, best = np.random.default_rng(0), -np.inf
    starts = {(0, int(s)): model.start[s] for s in np.flatnonzero(model.start)}
    for nodes in rng.integers(1, 5, count):
        links = rng.integers(nodes, size=(nodes, labels_of(model).max() + 1, model.n_observations))
        actions = rng.integers(model.n_actions, size=nodes)
        best = max(best, total_reward(model, actions, links, starts))
    return best
