"""Between a plan's controller and the lower bound of a search."""

import numpy as np

from rpomdp.common.rows import spans, starts_of
from rpomdp.policy.plan_values import PlanArrays
from rpomdp.regions.systems import owners
from rpomdp.regions.vectors import restricted
from rpomdp.solvers.base import Problem, State
from rpomdp.solvers.search.additions import NodeList, Setting
from rpomdp.solvers.search.archive import Archive
from rpomdp.solvers.search.first_bounds import FirstPolicies
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs, Table, Vectors
from rpomdp_kernels.controller.backup import Witnesses
from rpomdp_kernels.controller.links import Links

_QUICK_TO_COLLECT = 2**23  # rows of links; more would hold up the end of a run


def whole_nodes(vectors: Vectors, states: int) -> NodeList:
    """Nodes for vectors on the reports, which every lookup in their report tries."""
    report = owners(starts_of(vectors.count))
    home, used = report + np.int32(states), np.zeros(len(report), np.int64)
    return NodeList(report, vectors.action, home, used, np.ones(len(report), bool))


def first_store(
    problem: Problem, setting: Setting, policies: FirstPolicies, floor: Floats | None
) -> LowerBoundStore:
    """A node for each phase, report and policy. Those of the first phase have vectors."""
    model, (phases, reports, count) = setting.model, policies.actions.shape
    best, values = int((policies.values @ problem.model.start).argmax()), policies.values
    if floor is not None:
        values = np.maximum(values - floor, 0.0)
    vectors = restricted(problem.regions, values, np.arange(count))
    vectors = vectors._replace(action=policies.actions[0].ravel())
    block = (policies.actions + model.actions * np.arange(reports, dtype=np.int32)[:, None]).ravel()
    lengths, own = np.diff(model.panel_start)[block], np.arange(len(block), dtype=np.int32)
    problem.run.memory.require(100 * int(lengths.sum()), "the first controller")
    node, panels = own.repeat(lengths), spans(0 * lengths, lengths).astype(np.int32)
    told = model.panel_report[model.panel_start[block[node]] + panels]
    phase = (node // (reports * count) + 1) % phases
    target = ((phase * reports + told) * count + node % count).astype(np.int32)
    archive = Archive(block, Links(starts_of(lengths), panels, target.repeat(LANES), own))
    nodes, fallback = (
        whole_nodes(vectors, problem.model.n_states),
        own[best::count][:reports].copy(),
    )
    return LowerBoundStore(setting, problem.run.memory, nodes, vectors.values, fallback, archive)


def horizon_store(
    problem: Problem, setting: Setting, policy: FirstPolicies, terminal: Floats
) -> LowerBoundStore:
    """A fallback for each report at each step, and the other terminal vectors after the last."""
    regions, steps, others = problem.regions, setting.model.steps, terminal[1:]
    fallback = np.arange(len(problem.sizes), dtype=np.int32)
    report = np.append(fallback, np.tile(fallback[-steps.reports :], len(others)))
    values = np.append(policy.values[0, regions.state], others[:, regions.state[: steps.states]])
    action, own = (
        np.full_like(report, policy.actions[0, 0, 0]),
        np.arange(len(report), dtype=np.int32),
    )
    home, used = report + np.int32(len(regions.state)), np.zeros(len(report), np.int64)
    nodes = NodeList(report, action, home, used, np.ones(len(report), bool))
    archive = Archive(report * np.int32(setting.model.actions) + action, _no_links(own))
    return LowerBoundStore(setting, problem.run.memory, nodes, values, fallback, archive)


def _no_links(nodes: Ints) -> Links:
    """Each node stays as it is within its report, and otherwise goes to a fallback."""
    none = np.empty(0, np.int32)
    return Links(np.zeros(len(nodes) + 1, np.int64), none, none, nodes)


def store_state(store: LowerBoundStore) -> dict[str, np.ndarray]:
    """What a checkpoint holds of the lower bound beside the controller."""
    witnesses = {f"witness_{name}": column for name, column in store.witnesses._asdict().items()}
    return witnesses | {"used": store.nodes.used, "backups": store.backups}


def saved_store(
    problem: Problem, arrays: PlanArrays, table: Table, setting: Setting, state: State
) -> LowerBoundStore:
    """The lower bound of a checkpoint. One of version 1 has only the controller."""
    if not np.array_equal(arrays.lane_signal, lane_signals(table, problem.model.n_observations)):
        raise ValueError("its controller is for other observations")
    vector, action = arrays.node_vectors(), arrays.vector_actions(table.actions)
    used = np.zeros(len(arrays.node), np.int64)
    nodes = NodeList(
        arrays.region, action, np.maximum(arrays.home, 0), state.get("used", used), arrays.home >= 0
    )
    archive, memory = Archive(arrays.block, arrays.links), problem.run.memory
    store = LowerBoundStore(
        setting, memory, nodes, arrays.values, vector[arrays.fallback], archive, arrays.node
    )
    if "backups" in state:
        store.backups = state["backups"]
        store.set_witnesses(Witnesses(*(state[f"witness_{name}"] for name in Witnesses._fields)))
    return store


def lane_signals(table: Table, observations: int) -> Longs:
    signals = table.panel_target.repeat(LANES) * np.int64(observations) + table.lane_observation
    return np.where(table.lane_observation < 0, -1, signals)


def plan_arrays(search: Search) -> PlanArrays:
    """The search's controller. It shares the search's arrays, and so holds until the next round."""
    store, archive, table = search.store, search.store.archive, search.table
    assert archive is not None
    store.compact(collecting=archive.rows <= _QUICK_TO_COLLECT)
    cover = store.setting.layout.cover
    return PlanArrays(
        search.floor,
        cover.start,
        cover.state,
        table.panel_start * LANES,
        lane_signals(table, search.problem.model.n_observations),
        archive.block.array,
        *archive.links,
        store.number[store.fallback],
        store.number,
        store.nodes.region,
        np.where(store.nodes.listed, store.nodes.home, np.int32(-1)),
        store.values.array,
    )


def one_action_arrays(problem: Problem, vectors: Vectors) -> PlanArrays:
    """The controller that has one node for each visible value, all with the same action."""
    n, actions = problem.model.n_states, problem.model.n_actions
    nodes = np.arange(len(vectors.action), dtype=np.int32)
    return PlanArrays(
        np.zeros(n),
        problem.regions.start,
        np.arange(n, dtype=np.int32),
        np.zeros(len(nodes) * actions + 1, np.int64),
        np.empty(0, np.int64),
        nodes * np.int32(actions) + vectors.action,
        *_no_links(nodes),
        nodes,
        nodes,
        nodes,
        nodes + np.int32(n),
        vectors.values,
    )
