"""A plan's controller. `rpomdp_kernels.acting.controller` says what is done, and why."""

from functools import cached_property

import numpy as np

from rpomdp.common.rows import entries_of, starts_of
from rpomdp.regions.systems import owners
from rpomdp_kernels.acting.belief import Belief
from rpomdp_kernels.acting.controller import (
    HEAVY,
    LIKELY,
    MOST_CALLS,
    MOST_HOMES,
    MOST_LIKELY,
    MOST_TRADES,
    REMEMBERED,
    Graph,
    Trail,
)
from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.controller.nodes import Beliefs, Cover, Nodes

_TERMS = 2**20  # that are summed at once


def outside_values(cover: Cover, nodes: Nodes, beliefs: Beliefs, count: int) -> Floats:
    """By belief and action: what a priced node is worth outside its region. Otherwise empty."""
    if not len(nodes.outside):
        return np.empty((0, 0))
    by_state = nodes.outside.reshape(len(cover.report), -1)
    sums, states = np.zeros((count, by_state.shape[1])), owners(beliefs.start)
    np.add.at(sums, beliefs.belief, by_state[states] * beliefs.mass[:, None])
    return sums


def best_at(
    cover: Cover, nodes: Nodes, chosen: Longs, beliefs: Beliefs, count: int
) -> tuple[Floats, Longs]:
    best, winner = np.full(count, -np.inf), np.full(count, len(nodes.region))
    order = np.argsort(nodes.region[chosen], kind="stable")
    outside = outside_values(cover, nodes, beliefs, count)
    for own in np.split(chosen[order], np.flatnonzero(np.diff(nodes.region[chosen[order]])) + 1):
        region = nodes.region[own[0]]
        states = cover.state[cover.start[region] : cover.start[region + 1]]
        entries, lengths = entries_of(beliefs.start, states)
        met, belief = np.unique(beliefs.belief[entries], return_inverse=True)
        position = np.arange(len(states)).repeat(lengths)
        for part in np.array_split(own, min(1 + len(own) * len(entries) // _TERMS, len(own))):
            terms = nodes.shared[nodes.offset[part, None] + position] * beliefs.mass[entries]
            cells = np.arange(len(part))[:, None] * len(met) + belief
            sums: np.ndarray = np.bincount(cells.ravel(), terms.ravel()).reshape(len(part), -1)
            if len(outside):
                sums = sums + outside[met][:, nodes.action[part]].T
            top, node = sums.max(axis=0), part[sums.argmax(axis=0)]
            better = (top > best[met]) | ((top == best[met]) & (node < winner[met]))
            best[met[better]], winner[met[better]] = top[better], node[better]
    return best, winner


def _wavers(trail: Trail, step: int, rival: int, most: int) -> bool:
    if np.count_nonzero(trail.traded == rival) >= most:
        return True
    trail.traded[step % REMEMBERED] = rival
    return False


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

    def follow(self, node: int, observation: int, step: int, belief: Belief, trail: Trail) -> int:
        graph, size, priced = self._graph, belief.size[0], len(self._graph.vectors.outside) > 0
        states = step * graph.step_states + graph.renumbered[belief.states[:size]].astype(np.int64)
        weights, report = belief.weights[:size], int(graph.cover.report[states[0]])
        linked = self._next_node(node, report, observation) if node >= 0 else -1
        if linked >= 0 and not priced and (graph.vector[linked] < 0 or graph.least_gain == np.inf):
            return linked
        is_heavy = weights >= weights.max() * HEAVY * (linked >= 0)
        heavy = np.flatnonzero(is_heavy)
        order = np.append(heavy, np.flatnonzero(~is_heavy)[::-1])
        outside = np.zeros(graph.actions)
        if priced:
            trail.traded[step % REMEMBERED] = -1
            by_state = graph.vectors.outside.reshape(-1, graph.actions)
            outside = (by_state[states[order]] * weights[order, None]).cumsum(axis=0)[-1]
        rival = self._best(states[heavy], weights[heavy], report, outside)
        if linked < 0:
            return int(graph.node[rival])
        if priced and self._is_oracle(linked):
            is_lost = len(graph.links.panel) > 0 and self._is_oracle(graph.node[rival])
            if is_lost and _wavers(trail, step, rival, MOST_CALLS):
                best = by_state[states[weights.argmax()]].argmax()
                return int(graph.node[report * graph.actions + best])
            return int(graph.node[rival])
        if graph.vector[linked] >= 0:
            both = np.array([rival, graph.vector[linked]])
            offered, promised = self._values(both, states[order], weights[order], outside)
            if offered <= promised + graph.least_gain * abs(promised):
                return linked
        if priced and _wavers(trail, step, rival, MOST_TRADES):
            return linked
        return int(graph.node[rival])

    def _is_oracle(self, node: int) -> bool:
        return bool(self._graph.links.start[node] == self._graph.links.start[node + 1])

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

    def _best(self, states: Longs, weights: Floats, report: int, outside: Floats) -> int:
        """Regions are tried in the order of their first vectors, and each region's backwards."""
        (start, listed), graph = self._by_home, self._graph
        share, top, priced = LIKELY, weights.max(), len(graph.vectors.outside) > 0
        while priced and share < MOST_LIKELY and (weights >= share * top).sum() > MOST_HOMES:
            share *= 2
        homes = np.append(len(graph.cover.report) + report, states[weights >= share * top])
        candidates = listed[entries_of(start, homes)[0]]
        _, met, region = np.unique(graph.vectors.region[candidates], True, True)
        candidates = candidates[::-1][np.argsort(met[region][::-1], kind="stable")]
        return int(candidates[self._values(candidates, states, weights, outside).argmax()])

    def _values(self, vectors: Longs, states: Longs, weights: Floats, outside: Floats) -> Floats:
        nodes, members = self._graph.vectors, self._members
        regions, region = np.unique(nodes.region[vectors].astype(np.int64), return_inverse=True)
        wanted = (regions[:, None] << 32) + states
        place = np.minimum(np.searchsorted(members, wanted), len(members) - 1)
        held = members[place] == wanted
        position = (place - self._graph.cover.start[regions, None]) * held
        terms = (
            nodes.shared[nodes.offset[vectors, None] + position[region]] * (weights * held)[region]
        )
        return terms.cumsum(axis=1)[:, -1] + outside[nodes.action[vectors]]
