"""A plan's controller. `rpomdp_kernels.acting.controller` says what is done, and why."""

from functools import cached_property

import numpy as np

from rpomdp.common.rows import entries_of, starts_of
from rpomdp_kernels.acting.belief import Belief
from rpomdp_kernels.acting.controller import HEAVY, LIKELY, Graph
from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.controller.nodes import Beliefs, Cover, Nodes

_TERMS = 2**20  # that are summed at once


def best_at(
    cover: Cover, nodes: Nodes, chosen: Longs, beliefs: Beliefs, count: int
) -> tuple[Floats, Longs]:
    best, winner = np.full(count, -np.inf), np.full(count, len(nodes.region))
    order = np.argsort(nodes.region[chosen], kind="stable")
    for own in np.split(chosen[order], np.flatnonzero(np.diff(nodes.region[chosen[order]])) + 1):
        region = nodes.region[own[0]]
        states = cover.state[cover.start[region] : cover.start[region + 1]]
        entries, lengths = entries_of(beliefs.start, states)
        met, belief = np.unique(beliefs.belief[entries], return_inverse=True)
        position = np.arange(len(states)).repeat(lengths)
        for part in np.array_split(own, min(1 + len(own) * len(entries) // _TERMS, len(own))):
            terms = nodes.shared[nodes.offset[part, None] + position] * beliefs.mass[entries]
            cells = np.arange(len(part))[:, None] * len(met) + belief
            sums = np.bincount(cells.ravel(), terms.ravel()).reshape(len(part), -1)
            top, node = sums.max(axis=0), part[sums.argmax(axis=0)]
            better = (top > best[met]) | ((top == best[met]) & (node < winner[met]))
            best[met[better]], winner[met[better]] = top[better], node[better]
    return best, winner


class Follower:
    """``home`` goes by vector, and is -1 for one that only links lead to."""

    def __init__(self, graph: Graph, home: Ints) -> None:
        self._graph, self._home = graph, home

    @cached_property
    def _by_home(self) -> tuple[Longs, Longs]:
        """Where each home's vectors start, and the vectors, the latest first."""
        listed, cover = np.flatnonzero(self._home >= 0)[::-1], self._graph.cover
        counts = np.bincount(self._home[listed], minlength=len(cover.report) + cover.reports)
        return starts_of(counts), listed[np.argsort(self._home[listed], kind="stable")]

    @cached_property
    def _members(self) -> Longs:
        """``region << 32 | state``, rising."""
        cover = self._graph.cover
        return (np.arange(len(cover.start) - 1).repeat(np.diff(cover.start)) << 32) + cover.state

    def follow(self, node: int, observation: int, step: int, belief: Belief) -> int:
        graph, size = self._graph, belief.size[0]
        states = step * graph.step_states + graph.renumbered[belief.states[:size]].astype(np.int64)
        weights, report = belief.weights[:size], int(graph.cover.report[states[0]])
        if node < 0:
            return int(graph.node[self._best(states, weights, report)])
        linked = self._next_node(node, report, observation)
        if graph.vector[linked] < 0 or graph.least_gain == np.inf:
            return linked
        is_heavy = weights >= weights.max() * HEAVY
        heavy = np.flatnonzero(is_heavy)
        order = np.append(heavy, np.flatnonzero(~is_heavy)[::-1])
        rival = self._best(states[heavy], weights[heavy], report)
        both = np.array([rival, graph.vector[linked]])
        offered, promised = self._values(both, states[order], weights[order])
        worthwhile = offered > promised + graph.least_gain * abs(promised)
        return int(graph.node[rival]) if worthwhile else linked

    def _next_node(self, node: int, report: int, observation: int) -> int:
        graph, links = self._graph, self._graph.links
        block = graph.block[node] % (graph.reports * graph.actions)
        lo, hi = graph.signal_start[block : block + 2]
        signal = report % graph.reports * graph.observations + observation
        for lane in graph.signal_lane[lo:hi][graph.signal[lo:hi] == signal]:
            rows = np.arange(links.start[node], links.start[node + 1])
            for row in rows[links.panel[rows] == lane // LANES]:
                return int(links.target[row * LANES + lane % LANES])
        default = int(links.default[node])
        same_report = graph.block[default] // graph.actions == report
        return default if same_report else int(graph.fallback[report])

    def _best(self, states: Longs, weights: Floats, report: int) -> int:
        """Regions are tried in the order of their first vectors, and each region's backwards."""
        (start, listed), graph = self._by_home, self._graph
        homes = np.append(
            len(graph.cover.report) + report, states[weights >= LIKELY * weights.max()]
        )
        candidates = listed[entries_of(start, homes)[0]]
        _, met, region = np.unique(graph.vectors.region[candidates], True, True)
        candidates = candidates[::-1][np.argsort(met[region][::-1], kind="stable")]
        return int(candidates[self._values(candidates, states, weights).argmax()])

    def _values(self, vectors: Longs, states: Longs, weights: Floats) -> Floats:
        nodes, members = self._graph.vectors, self._members
        regions, region = np.unique(nodes.region[vectors].astype(np.int64), return_inverse=True)
        wanted = (regions[:, None] << 32) + states
        place = np.minimum(np.searchsorted(members, wanted), len(members) - 1)
        held = members[place] == wanted
        position = (place - self._graph.cover.start[regions, None]) * held
        terms = (
            nodes.shared[nodes.offset[vectors, None] + position[region]] * (weights * held)[region]
        )
        return terms.cumsum(axis=1)[:, -1]
