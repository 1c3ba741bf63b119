"""The region-observable model (Section 6.4) as the packed table that kernels read."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from rpomdp.common.rows import starts_of
from rpomdp.model.pomdp import POMDP
from rpomdp.regions.systems import owners
from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import Stopped, Workspace, aligned
from rpomdp_kernels.arrays import LANES, Dynamics, Ints, Longs, Regions, Table
from rpomdp_kernels.regions import tabulate as kernel

_BYTES_PER_ENTRY = 48  # an entry and its cell, twice over while the pieces are joined
_WHAT = "the table of the region-observable model"


class _Request(NamedTuple):
    dynamics: Dynamics
    observations: int
    actions: int
    regions: Regions
    source_start: Longs
    sources: Ints
    merge: bool


def build_table(
    model: POMDP, regions: Regions, threads: Threads, *, whole: bool = False, merge: bool = True
) -> Table:
    """Tabulate each action in each region.

    With ``whole``, the one source is the whole model instead, for lookahead from any belief.
    Without ``merge``, each lane is one observation, and is labelled with it.
    """
    n, actions = model.n_states, model.n_actions
    start = np.array([0, n]) if whole else regions.start
    sources = np.arange(n, dtype=np.int32) if whole else regions.state
    outcomes = np.diff(model.dynamics.row_start).reshape(actions, n)
    least = int(outcomes.sum(axis=0)[sources].sum())
    threads.workspace.memory.require(_BYTES_PER_ENTRY * least, _WHAT)
    request = _Request(
        model.dynamics, model.n_observations, actions, regions, start, sources, merge
    )
    blocks = (len(start) - 1) * actions
    pieces = min(blocks, 1 + least // 1500, 4 * threads.width if threads.width > 1 else 1)
    edges = np.linspace(0, blocks, pieces + 1).astype(int).tolist()
    jobs = [(lo, hi, 4 * least // pieces + 64) for lo, hi in itertools.pairwise(edges)]
    parts = [part for some in threads.map(_build, request, None, jobs) for part in some]
    owner = owners(start)
    lines = start[owner] * (actions - 1) + np.arange(len(sources))
    reward = np.empty(len(sources) * actions)
    for a in range(actions):
        reward[lines + a * np.diff(start)[owner]] = model.sign * model.rewards[a, sources]
    return _join(parts)._replace(discount=model.discount, reward=reward)


def _build(
    workspace: Workspace, request: _Request, _: None, lo: int, hi: int, size: int
) -> list[Table]:
    """Blocks ``lo`` to ``hi`` in as many pieces as it takes, with lengths in place of starts."""
    parts, work, patterns, first = [], 4096, 1024, lo
    while lo < hi:
        workspace.memory.require(48 * work * workspace.sharers, _WHAT)
        table = _blank(request, hi, size, patterns)
        scratch = _new_scratch(request, work, patterns)
        scratch.filled[kernel.BLOCKS] = lo
        status = kernel.tabulate(
            request.dynamics, request.regions, request.sources, table, scratch, workspace.stop
        )
        if status == kernel.HALTED:
            raise Stopped
        done = int(scratch.filled[kernel.BLOCKS])
        if done > lo:
            parts.append(_trim(table, lo, scratch.filled))
        lo = done
        if status == kernel.MORE_WORK:
            work *= 8
        elif status == kernel.MORE_PATTERNS:
            patterns *= 8
        elif status == kernel.MORE_TABLE:
            entries = sum(len(part.entry_cell) for part in parts)
            size = int(1.2 * entries * (hi - lo) / (lo - first)) + size if parts else 4 * size
        if lo < hi:
            workspace.memory.require(
                (_BYTES_PER_ENTRY * size + 72 * patterns) * workspace.sharers, _WHAT
            )
    return parts


def _blank(request: _Request, blocks: int, size: int, patterns: int) -> Table:
    def ints(count: int = size) -> Ints:
        return np.empty(count, np.int32)

    return Table(
        actions=request.actions,
        discount=0.0,
        source_start=request.source_start,
        target_start=request.regions.start,
        reward=np.empty(0),
        entry_start=np.zeros(len(request.sources) * request.actions + 1, np.int64),
        entry_cell=ints(),
        entry_pattern=ints(),
        entry_weight=np.empty(size),
        patterns=np.empty(patterns * LANES),
        panel_start=np.zeros(blocks + 1, np.int64),
        panel_target=ints(),
        panel_cell=np.zeros(size + 1, np.int64),
        cell_panel=ints(),
        cell_state=ints(),
        lane_observation=ints(0 if request.merge else size * LANES),
    )


def _new_scratch(request: _Request, work: int, patterns: int) -> kernel.TableScratch:
    regions, columns = len(request.regions.start) - 1, request.observations + LANES

    def ints(count: int = columns) -> Ints:
        return np.full(count, -1, np.int32)

    return kernel.TableScratch(
        filled=np.zeros(5, np.int64),
        pattern_slots=ints(2 * patterns),
        place=ints(regions),
        head=ints(regions),
        tail=ints(regions),
        targets=ints(regions),
        column=ints(),
        observation=ints(),
        mass=np.empty(columns),
        signature=np.empty(columns),
        shape=np.empty(columns, np.int64),
        only_state=ints(),
        leader=ints(),
        lane=ints(),
        likelihood=np.empty(columns),
        column_slots=ints(4 * columns),
        lanes=np.zeros(columns),
        panel_mark=ints(),
        panel_list=ints(),
        panel_head=ints(),
        cell_of=ints(int(np.diff(request.regions.start).max())),
        joint=np.empty(work),
        support=np.empty(work),
        chosen=np.empty(work, np.int32),
        reports=np.empty(4 * work, np.int32),
        pairs=np.empty((work // 4, 5), np.int32),
        drafts=np.empty((work, 5), np.int32),
    )


def _trim(table: Table, lo: int, filled: Longs) -> Table:
    hi, entries, panels, cells, patterns = filled.tolist()

    def line(block: int) -> int:
        r, a = divmod(block, table.actions)
        start = table.source_start
        return int(start[r] * table.actions + (a and a * (start[r + 1] - start[r])))

    return table._replace(
        entry_start=np.diff(table.entry_start[line(lo) : line(hi) + 1]),
        entry_cell=table.entry_cell[:entries],
        entry_pattern=table.entry_pattern[:entries],
        entry_weight=table.entry_weight[:entries],
        patterns=table.patterns[: patterns * LANES],
        panel_start=np.diff(table.panel_start[lo : hi + 1]),
        panel_target=table.panel_target[:panels],
        panel_cell=np.diff(table.panel_cell[: panels + 1]),
        cell_panel=table.cell_panel[:cells],
        cell_state=table.cell_state[:cells],
        lane_observation=table.lane_observation[: panels * LANES],
    )


def _join(parts: list[Table]) -> Table:
    known = 0
    for part in parts:
        part.entry_pattern[:] += known
        known += len(part.patterns) // LANES
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in Table._fields[Table._fields.index("entry_start") :]
    }
    for name in ("entry_start", "panel_start", "panel_cell"):
        joined[name] = starts_of(joined[name])
    patterns = aligned(known * LANES)
    patterns[:] = joined["patterns"]
    joined["patterns"] = patterns
    return parts[0]._replace(**joined)
