"""What lies inside a plan: a controller whose vectors live on regions, above a floor."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpomdp.common.rows import Rows, entries_of, spans, starts_of
from rpomdp.errors import BeliefError
from rpomdp.model.pomdp import POMDP, real_actions
from rpomdp.policy.backend import uses_kernels
from rpomdp.policy.uncompiled import controller as uncompiled
from rpomdp.policy.value_function import ValueFunction
from rpomdp.regions.systems import by_visible, natural_regions, owners, visible_labels
from rpomdp.regions.vectors import packed
from rpomdp.runtime.memory import Memory
from rpomdp_kernels.acting.controller import REMEMBERED, Graph, Trail
from rpomdp_kernels.arrays import Floats, Ints, Longs, Vectors
from rpomdp_kernels.controller.links import Links
from rpomdp_kernels.controller.nodes import Beliefs, Cover, Lookup, Nodes, list_by_home, rate

NEVER_ENDS = -1e300  # a small controller's value where its cost is infinite; vectors are finite
_LEAST_VALUE = -1e151  # below any real value
_LEAST_GAIN = 1e-13  # well above the rounding of a value, and below the slack of one step


class PlanArrays(NamedTuple):
    """A plan's controller as it is saved. States are numbered by visible value, and then in order.

    A block is one action for one visible value, and its lanes are what may be seen after that.
    With a `Deadline` that has no tail, each step has states and visible values of its own,
    numbered on from those of the step before. Only the lanes are shared.
    """

    floor: Floats  # by state: what a vector's values are measured from
    region_start: Longs  # the vectors' regions; the first are the visible values
    region_state: Ints
    lane_start: Longs  # by block
    lane_signal: Longs  # visible value * observations + observation, or -1
    block: Ints  # by node
    link_start: Longs  # these four are `Links`
    link_panel: Ints
    link_target: Ints
    link_default: Ints
    fallback: Ints  # by visible value: a node
    node: Ints  # by vector
    region: Ints
    home: Ints  # -1 for a vector that only links lead to
    values: Floats  # end to end

    @property
    def links(self) -> Links:
        return Links(self.link_start, self.link_panel, self.link_target, self.link_default)

    def with_nodes(self, block: Ints, links: Links) -> "PlanArrays":
        return self._replace(
            block=block,
            link_start=links.start,
            link_panel=links.panel,
            link_target=links.target,
            link_default=links.default,
        )

    def has_oracle_nodes(self, actions: int) -> bool:
        """Whether it begins with as many vectors for each visible value as there are actions.

        Their actions are not compared, since an agent's may be stand-ins for unavailable ones.
        """
        first = np.arange(len(self.fallback) * actions)
        return np.array_equal(self.block[self.node[: len(first)]] // actions, first // actions)

    def node_vectors(self) -> Ints:
        """By node: its vector, or -1 if that was forgotten."""
        vector = np.full(len(self.block), -1, np.int32)
        vector[self.node] = np.arange(len(self.node))
        return vector

    def vector_actions(self, actions: int) -> Ints:
        return self.block[self.node] % np.int32(actions)


class Deadline(NamedTuple):
    """A plan's horizon.

    With a ``tail``, the discount leaves so little after the last step that the controller is one
    for no horizon. The tail is the most that this can earn from any state.
    """

    steps: int
    tail: float | None = None


def priced_deadline(deadline: Deadline | None) -> Deadline | None:
    """That of the priced controller, whose nodes serve every step."""
    return None if deadline is None else Deadline(deadline.steps, 0.0)


def steps_apart(deadline: Deadline | None) -> int:
    """How many steps have nodes of their own, that of the terminal values included."""
    return 1 if deadline is None or deadline.tail is not None else deadline.steps + 1


def listed_by_home(home: Ints, chosen: Longs, homes: int, capacity: int) -> tuple[Ints, Ints]:
    """The ``first`` and ``following`` of `Nodes`."""
    first, following = np.full(homes, -1, np.int32), np.empty(capacity, np.int32)
    list_by_home(chosen, home, first, following)
    return first, following


def _chained(home: Ints, chosen: Longs, homes: int) -> tuple[Ints, Ints]:
    """The same as `listed_by_home`, without a kernel."""
    first, following = np.full(homes, -1, np.int32), np.full(len(home), -1, np.int32)
    order = chosen[np.argsort(home[chosen], kind="stable")]
    alike = home[order[1:]] == home[order[:-1]]
    following[order[1:][alike]] = order[:-1][alike]
    last = order[np.append(~alike, True)]
    first[home[last]] = last
    return first, following


def new_lookup(cover: Cover, actions: int, nodes: int, largest: int) -> Lookup:
    """For up to so many nodes, and beliefs of up to ``largest`` states."""
    states, regions = len(cover.report), len(cover.start) - 1
    turn, work, evaluating = np.zeros((3, 16), np.int64)  # each alone on its cache line
    return Lookup(
        turn=turn,
        work=work,
        evaluating=evaluating,
        listed_at=np.zeros(states + cover.reports, np.int64),
        node=np.empty(nodes, np.int32),
        following=np.empty(nodes, np.int32),
        first=np.full(regions, -1, np.int32),
        regions=np.empty(regions + 1, np.int32),
        index=np.full(states, -1, np.int32),
        position=np.empty(largest, np.int32),
        covered=np.empty(largest + 1, np.int32),
        mass=np.empty(largest + 1),
        outside=np.zeros(actions + 16)[:actions],
    )


def new_trail(graph: Graph) -> Trail:
    n = len(graph.renumbered)
    lookup = new_lookup(graph.cover, graph.actions, len(graph.node), n)
    return Trail(np.full(REMEMBERED, -1, np.int32), lookup, np.empty(n, np.int32), np.empty(n))


def by_state(belief: np.ndarray, state: np.ndarray, mass: Floats, states: int) -> Beliefs:
    """Beliefs from their entries, in any order."""
    order = np.argsort(state, kind="stable")
    start = starts_of(np.bincount(state, minlength=states))
    return Beliefs(start, belief[order].astype(np.int32), mass[order])


def best_at(
    cover: Cover, nodes: Nodes, chosen: Longs, beliefs: Beliefs, count: int
) -> tuple[Floats, Longs]:
    """The best value at each belief among the chosen nodes, and the first node that has it."""
    best, winner = np.full(count, -np.inf), np.full(count, -1)
    sums, met = np.full(count, np.nan), np.empty(count, np.int32)
    outside = uncompiled.outside_values(cover, nodes, beliefs, count)
    rate(cover, nodes, chosen, beliefs, outside, sums, met, best, winner)
    return best, winner


def require_one_visible_value(labels: Ints) -> None:
    if labels.min() != labels.max():
        raise BeliefError(
            "the fully observed variables could have several values here; "
            "tell the agent which with visible="
        )


class PlanValues(ValueFunction):
    """Its regions are the visible values. A stage, with the floor filled in, is made only if it is
    asked for.

    ``small`` has the N actions of a small controller, of which node ``k`` here copies ``k % N``.
    Its agent only follows the links.

    ``outside``, by state and action, makes it a priced controller, whose values prove nothing. It
    is paid the terminal values of the ``proved`` controller that it competes with.
    """

    def __init__(
        self,
        model: POMDP,
        arrays: PlanArrays,
        deadline: Deadline | None = None,
        small: Ints | None = None,
        outside: Floats | None = None,
        proved: "PlanValues | None" = None,
    ) -> None:
        self.model, self.regions, self.deadline = model, natural_regions(model), deadline
        self.finite, self.by_step = deadline is not None, steps_apart(deadline) > 1
        if model.available is not None:
            report, action = np.divmod(arrays.block, model.n_actions)
            state = self.regions.state[self.regions.start[report % (len(self.regions.start) - 1)]]
            arrays = arrays._replace(
                block=arrays.block - action + real_actions(model, action, state)
            )
        self.arrays, self.small, self.outside, self.proved = arrays, small, outside, proved
        self._latest: tuple[int, Vectors] | None = None

    @property
    def horizon(self) -> int | None:
        return None if self.deadline is None else self.deadline.steps

    @cached_property
    def graph(self) -> Graph:
        """Without a discount, the agent leaves a link only for a gain that rounding cannot explain.
        So it does that only finitely often, and cannot waver between two ways to a goal."""
        model, arrays, regions = self.model, self.arrays, self.regions
        reports, none = len(arrays.fallback), np.empty(0)
        least_gain = _LEAST_GAIN if model.discount == 1 and not self.finite else 0.0
        report = owners(arrays.region_start[: reports + 1])
        cover = Cover(arrays.region_start, arrays.region_state, reports, report)
        offset = starts_of(np.diff(cover.start)[arrays.region])
        lists = _chained(arrays.home, self._listed, len(report) + reports)
        action = arrays.vector_actions(model.n_actions)
        outside = none if self.outside is None else self.outside.ravel()
        lanes = np.flatnonzero(arrays.lane_signal >= 0)
        block = owners(arrays.lane_start)[lanes]
        lanes = lanes[np.lexsort((arrays.lane_signal[lanes], block))]
        return Graph(
            model.n_actions,
            model.n_observations,
            len(regions.start) - 1,
            model.n_states * self.by_step,
            least_gain if self.small is None else np.inf,
            arrays.block,
            arrays.links,
            arrays.fallback,
            starts_of(np.bincount(block, minlength=len(arrays.lane_start) - 1)),
            arrays.lane_signal[lanes],
            (lanes - arrays.lane_start[block]).astype(np.int32),
            arrays.node_vectors(),
            arrays.node,
            cover,
            Nodes(arrays.region, action, offset, arrays.values, none, *lists, outside),
            (regions.start[regions.holder] + regions.position).astype(np.int32),
        )

    @cached_property
    def follower(self) -> uncompiled.Follower:
        return uncompiled.Follower(self.graph, self.arrays.home)

    @cached_property
    def _listed(self) -> Longs:
        """The vectors that an agent may choose."""
        return np.flatnonzero(self.arrays.home >= 0)

    @property
    def n_vectors(self) -> int:
        return len(self._listed)

    @cached_property
    def spread(self) -> float:
        """The most that a node promises in a state beyond what the worst policy earns."""
        model, arrays = self.model, self.arrays
        if model.discount == 1:
            return np.inf
        worst = (model.sign * model.rewards).min() / (1 - model.discount)
        if self.finite:
            worst = min(worst, 0.0) + min(float(arrays.values.min()), 0.0)
        return max(float(arrays.values.max() + arrays.floor.max() - worst), 1e-300)

    def is_finite(self) -> bool:
        return bool(
            np.isfinite(
                self.arrays.values.sum() if self.small is None else self.arrays.values
            ).all()
        )

    def best(
        self, belief: np.ndarray, states: np.ndarray, weights: Floats, step: int = 0
    ) -> tuple[Floats, Ints]:
        """The best value and node at several beliefs, each within one visible value.

        Belief ``belief[k]`` has ``weights[k]`` on ``states[k]``.
        """
        graph, count = self.graph, int(belief.max()) + 1
        numbered, cover = (
            graph.renumbered[states] + self._checked(step) * graph.step_states,
            graph.cover,
        )
        beliefs = by_state(belief, numbered, weights, len(cover.report))
        met = np.logical_or.reduceat((np.diff(beliefs.start) > 0)[cover.state], cover.start[:-1])
        chosen = self._listed[met[self.arrays.region[self._listed]]]
        rated = best_at if uses_kernels() else uncompiled.best_at
        values, vectors = rated(cover, graph.vectors, chosen, beliefs, count)
        floor = np.bincount(
            belief, weights * (self.arrays.floor[numbered] - self._cut_off(step)), count
        )
        return np.where(values < _LEAST_VALUE, -np.inf, values + floor), graph.node[vectors]

    def _cut_off(self, step: int) -> float:
        """The most that the vectors count from after the deadline."""
        if (deadline := self.deadline) is None or deadline.tail is None:
            return 0.0
        return float(deadline.tail * self.model.discount ** (deadline.steps - step))

    def value(self, states: Longs, weights: Floats, step: int) -> float:
        return float(self.best(np.zeros_like(states), states, weights, step)[0][0])

    def action(self, states: np.ndarray, weights: Floats, step: int) -> int:
        """That of the best vector, for a belief within one visible value."""
        self._checked(step, ahead=1)
        require_one_visible_value(visible_labels(self.model)[states])
        node = self.best(np.zeros_like(states), states, weights, step)[1][0]
        return int(self.arrays.block[node]) % self.model.n_actions

    @cached_property
    def _when_known(self) -> tuple[Floats, Ints]:
        states = np.arange(self.model.n_states)
        return self.best(states, states, np.ones(len(states)))

    def state_values(self) -> Floats:
        return self._when_known[0]

    def at_state(self, state: int) -> tuple[float, int]:
        values, nodes = self._when_known
        return float(values[state]), int(self.arrays.block[nodes[state]]) % self.model.n_actions

    def first_nodes(self, start: Floats, known: bool) -> Longs:
        """By start state, the node in which the agent begins."""
        if known:
            return self._when_known[1].astype(np.int64)
        parts, nodes = by_visible(self.model, start), np.full(len(start), -1)
        states, part = np.concatenate(parts), np.arange(len(parts)).repeat(list(map(len, parts)))
        nodes[states] = self.best(part, states, start[states])[1][part]
        return nodes

    def q_values(self, states: Longs, weights: Floats, step: int) -> Floats:
        self._checked(step, ahead=1)
        model, dynamics = self.model, self.model.dynamics
        q = model.sign * model.rewards[:, states] @ weights
        for action in range(model.n_actions):
            moves, lengths = entries_of(dynamics.row_start, action * model.n_states + states)
            sights = Rows(*dynamics[4:]).take(dynamics.sensor[moves])
            move = owners(sights.start)
            target = dynamics.target[moves][move]
            mass = (weights.repeat(lengths) * dynamics.probability[moves])[move] * sights.value
            signal = visible_labels(model)[target] * np.int64(model.n_observations) + sights.column
            successor = np.unique(signal, return_inverse=True)[1]
            q[action] += model.discount * self.best(successor, target, mass, step + 1)[0].sum()
        return q

    @cached_property
    def stages(self) -> list[Vectors]:  # type: ignore[override]
        """Only that of the first step: see `stage` for the others."""
        return [self.stage(0)]

    def stage(self, step: int, ahead: int = 0) -> Vectors:
        step = (self._checked(step, ahead) + ahead) * self.finite
        if self._latest is None or self._latest[0] != step:
            blocks = self.arrays.block[self.arrays.node[self._listed]]
            own = blocks // (self.graph.reports * self.model.n_actions) == step * self.by_step
            self._latest = step, self.filled_in(self._listed[own], step)
        return self._latest[1]

    def filled_in(self, chosen: Longs, step: int = 0) -> Vectors:
        """Some vectors of one step, by visible value, with a value for each of its states."""
        arrays, cover, sizes = self.arrays, self.graph.cover, np.diff(self.regions.start)
        start = self.regions.start + step * self.graph.step_states
        report = cover.report[cover.state[cover.start[arrays.region[chosen]]]] % len(sizes)
        order = np.argsort(report, kind="stable")
        chosen, report = chosen[order], report[order]
        Memory().require(
            24 * float(sizes[report].sum()),
            f"the plan's {len(chosen):,} vectors, with a value for every state,",
            "ask the plan for a value or an agent instead, and save it as .npz",
        )
        values = arrays.floor[spans(start[report], sizes[report])] - self._cut_off(step)
        members, lengths = entries_of(cover.start, arrays.region[chosen])
        first = (starts_of(sizes[report])[:-1] - start[report]).repeat(lengths)
        own = arrays.values[spans(self.graph.vectors.offset[chosen], lengths)]
        values[first + cover.state[members]] += own
        count = np.bincount(report, minlength=len(sizes))
        return packed(sizes, count, self.graph.vectors.action[chosen], values)
