"""Blocks of regions, each swept by one worker against the old vectors of all the others.

They are cut by the size of the problem alone, so the result is the same on any number of workers.
"""

from typing import Any, NamedTuple

import numpy as np

from rpomdp.common.rows import spans
from rpomdp.regions.vectors import overlaid, packed, take
from rpomdp.runtime.workspace import Workspace
from rpomdp_kernels.arrays import Floats, Longs, Table, Vectors
from rpomdp_kernels.backups.sweep import sweep

_BLOCK_WORK = 400_000  # table entries visited by one sweep of a block
_MOST_BLOCKS = 64  # gains cross between blocks only once a round, so more would need more rounds
_BLOCK_SWEEPS = 3  # in a round: more would be spent against stale neighbours
_ROUND_WORK = 40_000_000  # entries that a lone block visits before the solver has a look


def block_count(work: int) -> int:
    """Into how many blocks to cut a sweep that visits so many table entries."""
    return min(_MOST_BLOCKS, 2 ** int(np.log2(max(work / _BLOCK_WORK, 1))))


def cut_into_blocks(order: Longs, work: Longs) -> tuple[list[Longs], int]:
    """Runs of regions of equal work, and the sweeps in a round. ``work`` is a running total."""
    pieces = block_count(work[-1])
    edges = np.searchsorted(work, np.arange(1, pieces) * work[-1] / pieces)
    blocks = [block for block in np.split(order, edges) if len(block)]
    return blocks, _BLOCK_SWEEPS if len(blocks) > 1 else max(1, _ROUND_WORK // int(work[-1]))


class Swept(NamedTuple):
    vectors: Vectors
    drift: Floats
    seen: Floats
    sweeps: int
    settled: bool


def _sweep(
    workspace: Workspace,
    table: Table,
    vectors: Vectors,
    block: Longs,
    points: Vectors,
    drifts: tuple[Longs, Floats],
    seen: Floats,
    threshold: float,
    sweeps: int,
) -> Swept:
    """Sweep a block against everyone else's old vectors. Arrays are by the block's regions;
    ``drifts`` is the regions that it leads to, and their drift."""
    sizes = np.diff(table.source_start)
    room = np.maximum(points.count, vectors.count[block])
    own = packed(sizes[block], room, np.zeros(room.sum(), int), np.empty(room @ sizes[block]))
    old = take(vectors, sizes, block)
    slots = spans(own.first, old.count)
    own.action[slots] = old.action
    own.values[spans(own.offset[slots], sizes[block].repeat(old.count))] = old.values
    private = overlaid(vectors, block, own._replace(count=old.count))
    drift, seen = np.zeros(len(sizes)), seen.copy()
    drift[drifts[0]] = drifts[1]
    fresh = np.empty(int((room * (sizes[block] + 1)).max()))
    done, settled = sweep(
        table, private, points, block, drift, seen, threshold, sweeps, workspace.scratch(table),
        fresh, workspace.stop,
    )  # fmt: skip
    return Swept(take(private, sizes, block), drift[block], seen, done, settled)


def sweep_blocks(
    workspace: Workspace, table: Table, vectors: Vectors, jobs: list[tuple[Any, ...]]
) -> list[Swept]:
    """Several blocks in one job, since a job on a cluster costs as much as a small block."""
    return [_sweep(workspace, table, vectors, *job) for job in jobs]
