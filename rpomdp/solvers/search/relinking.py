"""Relinking and evaluating the controller, which brings its bound close to what the agent earns.

Trials link each new node to older ones, so values are carried back only as far as a trial is long,
and never round a loop. Here a window of nodes is copied. Each copy is linked to the best nodes at
its witness, among the copies where it can be, and the copies are evaluated by sweeps from the
floor. The sweeps only rise, so they are sound wherever they stop. The copies replace the nodes if
they are worth more at their witnesses.
"""

import math
from typing import NamedTuple

import numpy as np

from rpomdp.common.growing import GrowingArray
from rpomdp.common.rows import starts_of
from rpomdp.runtime.workspace import Workspace, aligned
from rpomdp.solvers.search.additions import (
    JOBS,
    Findings,
    NodeList,
    Setting,
    Snapshot,
    new_links,
    open_lower_bound,
    trimmed,
)
from rpomdp.solvers.search.gains import Gains
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import LANES, Floats, Longs
from rpomdp_kernels.controller.backup import LowerBound, Tolerances, Witnesses
from rpomdp_kernels.controller.batches import TILE, BatchWork
from rpomdp_kernels.controller.links import Links
from rpomdp_kernels.controller.nodes import move
from rpomdp_kernels.controller.relinking import LARGEST_BATCH, relink, sweep_nodes

FIRST_WORK = 10**8  # a run that ends sooner has no need of this
_COST = 40  # single evaluations of each node that it all takes, roughly
_EAGER = 0.5  # trials get this share of that work between tries, while the tries gain
_BACKING_OFF = 3  # and this many times more after each that fails
# A try that the time limit cuts short gains nothing. With less than the first of these left, in
# units of a try's time, only one more fits, and it waits until the second is left.
_ROOM_FOR_TWO, _LAST_START = 2.5, 1.3
_FIRST_HOPE = 0.1  # of the gap: the gain expected of a try, until one has gained more
_SLOWING = 0.6  # of what trials gained in doubling their work, that the next doubling gains
_WORTH_GOING_ON = 0.1  # of the gap in one window of several: less, and trials gain faster
_WINDOW, _TEST_WINDOW = 2**23, 2**19  # numbers; the smaller is for when the last try failed
_RELINKS = 3  # the later ones choose among vectors that are up to date; a fourth adds little
_WIDER = 30  # links are chosen once for many evaluations, so rarer observations get a full search
_SWEEPS, _MOST_ROUNDS = 3, 100  # sweeps of a job's block between looks at the other blocks
_BATCH_ROOM = 2**17  # links, and values at arrivals, of one batch: about what a core's cache holds
_SETTLED = 0.03  # of the gain so far, that further sweeps may be left to add


class _Block(NamedTuple):
    """One job's part of a window. The job sees the other parts as they were before its round."""

    nodes: Longs
    witnesses: Witnesses
    links: Links  # with room for every panel


class _Outcome(NamedTuple):
    values: Floats
    worth: float  # the sum of the nodes' values at their witnesses
    work: int


def _new_batch_work(lower: LowerBound) -> BatchWork:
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


def _update(
    workspace: Workspace,
    setting: Setting,
    values: GrowingArray,
    snapshot: Snapshot,
    tolerances: Tolerances,
    block: _Block,
    relinking: bool,
) -> _Outcome:
    """Sweep copies of a block's vectors. If they are first relinked, ``worth`` is from before."""
    lower = open_lower_bound(workspace, setting, snapshot, values.array, tolerances, 0)
    nodes, largest = lower.nodes, len(lower.lookup.position)
    sizes = np.diff(lower.cover.start)[nodes.region[block.nodes]]
    own = np.empty(sizes.sum())
    move(nodes.shared, nodes.offset[block.nodes], sizes, own)
    nodes.offset[block.nodes] = len(nodes.shared) + starts_of(sizes)[:-1]
    given = lower._replace(nodes=nodes._replace(own=own)), block.nodes, block.witnesses, block.links
    space = np.empty(largest, np.int32), np.empty(largest), workspace.stop
    before = relink(*given, *space) if relinking else None
    batch = workspace.keep("batch", setting.model, lambda: _new_batch_work(lower))
    after = sweep_nodes(*given, _SWEEPS, batch, *space)
    workspace.check()
    return _Outcome(own, after if before is None else before, int(lower.lookup.work[0]))


def _in_batches(nodes: NodeList, chosen: Longs, value: Floats) -> Longs:
    """Some nodes with those of one region and action together, the most valuable batches first."""
    kind = nodes.region[chosen] * np.int64(nodes.action.max() + 1) + nodes.action[chosen]
    order = np.argsort(kind, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(kind[order], kind[order])
    batch = np.cumsum(rank % LARGEST_BATCH == 0) - 1
    mean = np.bincount(batch, value[order]) / np.bincount(batch)
    return chosen[order[np.argsort(-mean[batch], kind="stable")]]


class Relinker:
    """Goes over the nodes window by window, the most valuable homes first, while it gains."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._patience, self._failed = _EAGER, True
        self._last = 0  # the trials' work at the last try
        self._hope = _FIRST_HOPE
        self._seconds_per_node = 0.0  # of the last try, if that gained and had one window
        self._trials = Gains()
        self._lower = float(search.lower[0])

    def _tries_left(self) -> float:
        """How many times as long as a try the run has left."""
        seconds = self._seconds_per_node * self._search.store.listed
        return self._search.problem.run.seconds_left / seconds if seconds else math.inf

    def is_last_chance(self) -> bool:
        return 1 <= self._tries_left() <= _LAST_START

    def is_due(self, trial_work: int) -> bool:
        """Whether it should have the next step, after so much work on guided trials in all.

        It waits for as long as trials promise to gain more for the same work.
        """
        search, lower = self._search, float(self._search.lower[0])
        self._trials.add(trial_work - self._trials.work, lower - self._lower)
        self._lower, cost = lower, _COST * search.evaluation_work * search.store.listed
        if self._tries_left() < _ROOM_FOR_TWO:
            return False
        if trial_work <= max(FIRST_WORK, self._last + self._patience * cost):
            return False
        doublings = math.log2(1 + cost / trial_work)
        promised = _SLOWING * self._trials.of_last_doubling() * doublings
        return bool(promised <= self._hope * (search.upper[0] - lower))

    def advance(self, trial_work: int) -> None:
        search, store = self._search, self._search.store
        began, whole, (start, state, _) = search.problem.run.seconds, False, store.witnesses
        chosen = np.flatnonzero(store.nodes.listed & (np.diff(start) > 0))
        home = np.where(store.nodes.home < len(search.floor), store.nodes.home, -1)[chosen]
        home = np.where(home < 0, state[start[chosen]], home)
        del state
        value = search.state_upper()[home]
        order = np.lexsort((home, -value))
        chosen, value = chosen[order], value[order]
        ends, done = starts_of(np.diff(store.offset)[chosen]), 0
        while done < len(chosen):
            size = _TEST_WINDOW if self._failed and ends[-1] > _WINDOW // 2 else _WINDOW
            end = max(int(np.searchsorted(ends, ends[done] + size, "right")) - 1, done + 1)
            window = _in_batches(store.nodes, chosen[done:end], value[done:end])
            gain, whole = self._improve(window), end - done == len(chosen)
            self._failed, done = gain <= (0 if whole else _WORTH_GOING_ON), end
            if self._failed:
                break
        self._patience = _BACKING_OFF * self._patience if self._failed else _EAGER
        self._last, search.relinking_pays = trial_work, not self._failed
        search.finish_round([])
        seconds = (search.problem.run.seconds - began) * (whole and not self._failed)
        self._seconds_per_node = seconds / store.listed
        before, self._lower = self._lower, float(search.lower[0])
        self._hope = max(
            (self._lower - before) / max(search.upper[0] - before, 1e-300), _FIRST_HOPE
        )

    def _improve(self, window: Longs) -> float:
        """Returns what the copies gained, as a share of the gap at their witnesses."""
        search, store = self._search, self._search.store
        sizes, model = np.diff(store.offset)[window], store.setting.model
        search.problem.run.memory.require(32 * sizes.sum(), "relinking the controller")
        blocks_of_table = len(model.panel_start) - 1  # which the steps of a horizon share
        block = (store.report * model.actions + store.nodes.action) % blocks_of_table
        panels = np.diff(model.panel_start)[block]
        cuts = np.searchsorted(sizes.cumsum(), sizes.sum() * np.arange(1, JOBS) / JOBS)
        blocks = [
            _Block(nodes, store.witnesses_of(nodes), new_links(len(nodes), panels[nodes].sum()))
            for nodes in np.split(window, cuts)
            if len(nodes)
        ]
        # The copies lie after the store's own values until they are taken or dropped.
        first, offset = len(store.values), store.offset.copy()
        offset[window] = first + starts_of(sizes)[:-1]
        store.values.append(np.zeros(sizes.sum()))
        try:
            move(store.values.array, store.offset[window], sizes, store.values.array[first:])
            before, after = self._evaluate(blocks, store.snapshot()._replace(offset=offset), first)
            if after <= before:
                return 0.0
            values = store.values.array[first:].copy()
            rest = store.nodes.listed.copy()
            rest[window] = False
            rated, others = store.rated(window, offset), store.rated(np.flatnonzero(rest))
        finally:
            store.values.truncate(first, rewritten=False)
        # With no loss to the bound, the old nodes go even at the few roots where they are better.
        if (
            search.weights[0] @ np.maximum(rated[0], others[0])
            > search.weights[0] @ store.root_value
        ):
            store.root_value, store.root_node = others
        store.merge([self._findings(window, values, blocks, rated)])
        corner = search.corner
        upper = sum(corner[block.witnesses.state] @ block.witnesses.mass for block in blocks)
        return (after - before) / max(float(upper) - before, after - before)

    def _evaluate(
        self, blocks: list[_Block], snapshot: Snapshot, first: int
    ) -> tuple[float, float]:
        """Relink the copies, and sweep until little more is to come. Returns their worth before
        and after."""
        search, store, tolerances = self._search, self._search.store, self._search.tolerances()
        wide = tolerances.breadth._replace(rare=tolerances.breadth.rare / _WIDER)

        def update(relinking: bool) -> float:
            jobs = [(snapshot, tolerances._replace(breadth=wide), b, relinking) for b in blocks]
            done = search.problem.run.threads.map(_update, store.setting, store.values, jobs)
            np.concatenate([part.values for part in done], out=store.values.array[first:])
            search.work += sum(part.work for part in done)
            return sum(part.worth for part in done)

        before = update(relinking=True)
        for _ in range(_RELINKS - 1):
            update(relinking=True)
        store.values.array[first:] = 0.0
        worth, step = 0.0, np.inf
        for _ in range(_MOST_ROUNDS):
            rise = update(relinking=False) - worth
            if rise <= 0:
                break
            ratio, worth, step = rise / step, worth + rise, rise
            to_come = rise * ratio / (1 - ratio) if 0 < ratio < 1 else np.inf
            hopeless = worth + 3 * to_come + rise < before
            if hopeless or to_come <= _SETTLED * (worth - before):
                break
        return before, worth

    def _findings(
        self, window: Longs, values: Floats, blocks: list[_Block], rated: tuple[Floats, Longs]
    ) -> Findings:
        store = self._search.store
        parts = [trimmed(block.links, len(block.nodes)) for block in blocks]
        copy_of = np.arange(len(store.number), dtype=np.int32)
        copy_of[window] = len(copy_of) + np.arange(len(window))
        start = starts_of(np.concatenate([np.diff(part.start) for part in parts]))
        _, panel, target, default = map(np.concatenate, zip(*parts, strict=True))
        return Findings(
            new=store.nodes.take(window),
            values=values,
            links=Links(start, panel, copy_of[target], copy_of[default]),
            witnesses=store.witnesses_of(window),
            touched=window[:0],
            touched_at=window[:0],
            evicted=window,
            evicted_by=window.astype(np.int32),
            backups=0 * store.backups,
            root_value=rated[0],
            root_node=copy_of[rated[1]].astype(np.int64),
            work=0,
            evaluating=0,
        )
