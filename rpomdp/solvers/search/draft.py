"""A copy of a controller's nodes, whose links can be changed and whose vectors can be swept."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from rpomdp.common.rows import starts_of
from rpomdp.policy.linking import joined_links, joined_starts, links_of, redirected
from rpomdp.runtime.workspace import Workspace, aligned
from rpomdp.solvers.search.additions import (
    JOBS,
    Findings,
    Setting,
    new_links,
    open_lower_bound,
    trimmed,
)
from rpomdp.solvers.search.roots import root_states
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import LANES, Floats, Ints, Longs
from rpomdp_kernels.controller.backup import LowerBound, Witnesses
from rpomdp_kernels.controller.batches import TILE, BatchWork
from rpomdp_kernels.controller.links import Links
from rpomdp_kernels.controller.nodes import move
from rpomdp_kernels.controller.occupancy import Occupancy, Runs, centre, count_visits
from rpomdp_kernels.controller.relinking import LARGEST_BATCH, relink, sweep_nodes

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")
_WIDER = 5  # links are chosen once for many evaluations, so rarer observations get a full search
_BATCH_ROOM = 2**17  # links, and values at arrivals, of one batch: about what a core's cache holds
_MEMORY = 0.7  # of the visits, at each simulation: the links change that fast
_PRIOR = 20.0  # visits that a node's witness counts as
_RARE = 0.02  # of the mean visits: a copy with fewer is left out of lookups, and of later drafts
_STEP_WORK = 400  # about the cycles of a simulated step
_ENDED = 1e-9  # of the largest upper bound: a state with less has nothing left to earn


def new_batch_work(lower: LowerBound) -> BatchWork:
    panels, arrivals = len(lower.scores.panel), len(lower.ahead.state) + TILE
    lanes = max(min(LARGEST_BATCH * panels * LANES, _BATCH_ROOM), panels * LANES)
    likelihood = aligned(panels * LANES * TILE)
    likelihood[:] = 0.0
    return BatchWork(
        successor=np.empty(lanes, np.int32),
        values=aligned(lanes * TILE),
        likelihood=likelihood,
        in_tile=np.zeros(panels, np.int32),
        tile_slots=np.empty(panels + 1, np.int32),
        future=aligned(max(_BATCH_ROOM, arrivals)),
    )


def _joined_witnesses(parts: list[Witnesses]) -> Witnesses:
    _, state, mass = map(np.concatenate, zip(*parts, strict=True))
    return Witnesses(joined_starts(part.start for part in parts), state, mass)


def _replaced(links: Links, entries: Longs, new: Links) -> Links:
    source = np.arange(len(links.default))
    source[entries] = len(source) + np.arange(len(entries))
    return links_of(joined_links([links, new]), source)


def _in_batches(search: Search, chosen: Longs) -> Longs:
    """Some nodes with those of one region and action together, the most valuable batches first."""
    nodes, (start, state, _) = search.store.nodes, search.store.witnesses
    home = nodes.home[chosen]
    home = np.where(home < len(search.floor), home, state[start[chosen]])
    value = search.state_upper()[home]
    kind = nodes.region[chosen] * np.int64(nodes.action.max() + 1) + nodes.action[chosen]
    order = np.lexsort((home, -value, kind))
    rank = np.arange(len(order)) - np.searchsorted(kind[order], kind[order])
    batch = np.cumsum(rank % LARGEST_BATCH == 0) - 1
    mean = np.bincount(batch, value[order]) / np.bincount(batch)
    return chosen[order[np.argsort(-mean[batch], kind="stable")]]


class Draft:
    """The copies of the ``chosen`` nodes lie after the store's own values, until it is closed.

    They go by *entry*, their place among the chosen. Links name the store's nodes, and lead to the
    copy where there is one. Only vectors that were swept up from the floor prove anything.
    """

    def __init__(self, search: Search, chosen: Longs) -> None:
        chosen = _in_batches(search, chosen)
        self._search, self._chosen, store = search, chosen, search.store
        self._sizes, self._first = np.diff(store.offset)[chosen], len(store.values)
        start, entry = starts_of(self._sizes), np.full(len(store.number), -1, np.int32)
        search.problem.run.memory.require((24 + 4 * JOBS) * start[-1], "relinking the controller")
        offset, nodes = store.offset.copy(), store.nodes._replace(home=store.nodes.home.copy())
        offset[chosen], entry[chosen] = self._first + start[:-1], np.arange(len(chosen))
        self._snapshot = store.snapshot()._replace(nodes=nodes, offset=offset)
        self._witnesses, self._links = store.witnesses_of(chosen), new_links(len(chosen), 0)
        counts = np.zeros(start[-1], np.float32)
        self.occupancy = Occupancy(entry, start, counts, np.zeros(len(chosen)))
        tolerances = search.tolerances()
        wide = tolerances.breadth._replace(rare=tolerances.breadth.rare / _WIDER)
        self._tolerances, model = tolerances._replace(breadth=wide), store.setting.model
        block = store.report[chosen] * model.actions + nodes.action[chosen]
        self._panels = np.diff(model.panel_start)[block]
        store.values.append(np.broadcast_to(0.0, start[-1]))
        move(store.values.array, store.offset[chosen], self._sizes, self.values)

    def __len__(self) -> int:
        return len(self._chosen)

    def close(self) -> None:
        self._search.store.values.truncate(self._first, rewritten=False)

    @property
    def values(self) -> Floats:
        return self._search.store.values.array[self._first :]

    def rated(self) -> tuple[Floats, Longs]:
        """The best value and node at each root, among the copies."""
        return self._search.store.rated(self._chosen, self._snapshot.offset)

    def visited_worth(self) -> float:
        """The copies' values, summed over their visits."""
        return float(np.einsum("i,i", self.occupancy.counts, self.values))

    def _map(
        self, job: Callable[[Workspace, LowerBound, Part], Outcome], parts: Iterable[Part]
    ) -> list[Outcome]:
        """Call ``job(workspace, lower, part)`` for each part, and count the work."""
        search, store = self._search, self._search.store

        def run(workspace: Workspace, setting: Setting, _: None, part: Part) -> tuple[Outcome, int]:
            given = self._snapshot, store.values.array, self._tolerances, 0
            lower = open_lower_bound(workspace, setting, *given)
            outcome = job(workspace, lower, part)
            workspace.check()
            return outcome, int(lower.lookup.work[0])

        done = search.problem.run.threads.map(run, store.setting, None, [(p,) for p in parts])
        search.work += sum(work for _, work in done)
        return [outcome for outcome, _ in done]

    def simulate(self, steps: int, rng: np.random.Generator) -> None:
        """Bring the occupancy up to date, by so many steps from the roots."""
        search, roots, own = self._search, self._search.roots, self.occupancy
        (root, states), best = root_states(roots, search.table.source_start), self.rated()[1]
        chance = np.cumsum(search.weights[0][root] * roots.mass * (best[root] >= 0))
        is_open = search.corner > _ENDED * search.corner.max()
        starts = np.maximum(best, 0)[root], states, chance, is_open

        def job(workspace: Workspace, lower: LowerBound, seed: int) -> Occupancy:
            found = own._replace(counts=np.zeros_like(own.counts), visits=np.zeros_like(own.visits))
            runs = Runs(*starts, search.pace.fading, steps // JOBS + 1, np.full(16, seed))
            count_visits(lower, self._links, runs, found, workspace.stop)
            lower.lookup.work[0] += _STEP_WORK * runs.steps
            return found

        own.counts[:] *= _MEMORY
        own.visits[:] *= _MEMORY
        for found in self._map(job, rng.integers(2**62, size=JOBS).tolist()):
            own.counts[:] += found.counts
            own.visits[:] += found.visits

    def _centres(self, lower: LowerBound, entries: Longs) -> Witnesses:
        room = self._sizes[entries].sum()
        start = np.zeros(len(entries) + 1, np.int64)
        out = Witnesses(start, np.empty(room, np.int32), np.empty(room, np.float32))
        centre(lower, self._chosen[entries], self.occupancy, self._witnesses, _PRIOR, out)
        return Witnesses(start, out.state[: start[-1]].copy(), out.mass[: start[-1]].copy())

    def relink(self, entries: Longs) -> None:
        """Link these copies to the best nodes at their centres, and list them at those."""

        def job(workspace: Workspace, lower: LowerBound, part: Longs) -> tuple[Links, Ints]:
            links = new_links(len(part), self._panels[part].sum())
            largest, home = len(lower.lookup.position), np.empty(len(part), np.int32)
            space = np.empty(largest, np.int32), np.empty(largest)
            given = self._chosen[part], self._centres(lower, part), links, home
            relink(lower, *given, *space, workspace.stop)
            return trimmed(links, len(part)), home

        if len(entries):
            done = self._map(job, np.array_split(entries, min(4 * JOBS, len(entries))))
            self._links = _replaced(
                self._links, entries, joined_links([links for links, _ in done])
            )
            homes, nodes = self._snapshot.nodes.home, self._chosen[entries]
            moved = np.concatenate([home for _, home in done])
            homes[nodes] = np.where(homes[nodes] < len(self._search.floor), moved, homes[nodes])

    def sweep(self, sweeps: int) -> None:
        """Each job sweeps a block of its own, and sees the others as they were before."""
        start, links, model = self.occupancy.start, self._links, self._search.store.setting.model
        cuts = np.unique(np.searchsorted(start, start[-1] * np.arange(JOBS + 1) // JOBS)).tolist()

        def job(workspace: Workspace, lower: LowerBound, block: tuple[int, int]) -> Floats:
            (lo, hi), nodes = block, lower.nodes
            own, chosen = self.values[start[lo] : start[hi]].copy(), self._chosen[lo:hi]
            nodes.offset[chosen] = len(nodes.shared) + start[lo:hi] - start[lo]
            lower = lower._replace(nodes=nodes._replace(own=own))
            own_links = links._replace(start=links.start[lo:], default=links.default[lo:])
            batch = workspace.keep("batch", model, lambda: new_batch_work(lower))
            sweep_nodes(lower, chosen, own_links, sweeps, LARGEST_BATCH, batch, workspace.stop)
            return own

        np.concatenate(self._map(job, pairwise(cuts)), out=self.values)

    def findings(self) -> Findings:
        """The copies as new nodes, which take the places of the chosen."""
        store, chosen, links = self._search.store, self._chosen, self._links
        copy_of = np.arange(len(store.number), dtype=np.int32)
        copy_of[chosen] = len(copy_of) + np.arange(len(chosen))
        parts = np.array_split(np.arange(len(chosen)), JOBS)
        centres = self._map(lambda _, lower, part: self._centres(lower, part), parts)
        nodes, (value, best) = self._snapshot.nodes.take(chosen), self.rated()
        visits = self.occupancy.visits
        nodes.used[:], nodes.listed[:] = store.clock, visits >= _RARE * visits.mean()
        return Findings(
            new=nodes,
            values=self.values.copy(),
            links=redirected(links, copy_of),
            witnesses=_joined_witnesses(centres),
            touched=chosen[:0],
            touched_at=chosen[:0],
            evicted=chosen,
            evicted_by=chosen.astype(np.int32),
            backups=0 * store.backups,
            root_value=value,
            root_node=copy_of[best].astype(np.int64),
            work=0,
            evaluating=0,
        )
