"""Blocks of regions, each swept by one worker against the old vectors of all the others.

They are cut by the size of the problem alone, so the result is the same on any number of workers.
A block carries all that its sweeps read, so its cost does not depend on the size of the model.
"""

from typing import NamedTuple

import numpy as np

from rpomdp.regions.graph import rows_of
from rpomdp.regions.vectors import take
from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.base import Problem
from rpomdp_kernels.arrays import Floats, Longs, Table, Vectors
from rpomdp_kernels.backups.sweep import sweep
from rpomdp_kernels.regions.graph import Successors

_BLOCK_WORK = 400_000  # table entries visited by one sweep of a block
_MOST_BLOCKS = 64  # gains cross between blocks only once a round, so more would need more rounds


def block_count(work: float) -> int:
    """Into how many blocks to cut a sweep that visits so many table entries."""
    return min(_MOST_BLOCKS, 2 ** int(np.log2(max(work / _BLOCK_WORK, 1))))


def cut_into_blocks(regions: Longs, work: Floats, labels: Longs, pieces: int) -> list[Longs]:
    """Blocks of about equal work, each a run of ``labels``, with the regions still in order."""
    if pieces == 1:
        return [regions]
    by_label = np.argsort(labels)
    total = work[by_label].cumsum()
    edges = np.searchsorted(total, np.arange(1, pieces) * total[-1] / pieces)
    return [regions[np.sort(places)] for places in np.split(by_label, edges) if len(places)]


class Standing(NamedTuple):
    """How far the sweeps have got, by region. See `sweep` for ``drift`` and ``history``."""

    sizes: Longs
    graph: Successors
    vectors: Vectors  # with a slot for every point
    drift: Floats
    history: Floats


class Block(NamedTuple):
    """The regions to sweep, followed by the others that they lead to."""

    regions: Longs
    vectors: Vectors
    drift: Floats
    graph: Successors  # the rest is only for the regions to sweep
    points: Vectors
    history: Floats


class Swept(NamedTuple):
    """A block's own regions after its sweeps."""

    vectors: Vectors
    drift: Floats
    history: Floats
    sweeps: int
    settled: bool
    backups: int


def sweep_blocks(
    problem: Problem,
    standing: Standing,
    parts: list[tuple[Longs, Vectors]],
    threshold: float,
    sweeps: int,
) -> list[Swept]:
    """Sweep each part: some regions, and points by region."""
    run, table = problem.run, problem.table
    if run.workers is run.threads:
        jobs = [(standing, *part, threshold, sweeps) for part in parts]
        return run.threads.map(_gather_and_sweep, table, None, jobs)
    blocks = [_gather(run.threads.workspace, standing, *part) for part in parts]
    count = min(len(blocks), 2 * run.workers.width)
    batches = [(blocks[k::count], threshold, sweeps) for k in range(count)]
    done = run.workers.map(_sweep_batch, table, None, batches)
    return [done[k % count][k // count] for k in range(len(blocks))]


def _gather(workspace: Workspace, standing: Standing, own: Longs, points: Vectors) -> Block:
    graph, others = rows_of(standing.graph, own, workspace)
    regions, points = np.concatenate([own, others]), take(points, standing.sizes, own)
    room = standing.vectors.count[regions]
    room[: len(own)] = np.maximum(room[: len(own)], points.count)
    vectors = take(standing.vectors, standing.sizes, regions, room)
    history = standing.history.take(own, axis=0)
    return Block(regions, vectors, standing.drift[regions], graph, points, history)


def _sweep(
    workspace: Workspace, table: Table, block: Block, threshold: float, sweeps: int
) -> Swept:
    """Sweep a block in place. Only its own places in the worker's arrays by region are read."""
    n, regions = len(table.source_start) - 1, block.regions
    first, count, drift = workspace.keep(
        "block", table, lambda: (np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n))
    )
    first[regions], count[regions] = block.vectors.first, block.vectors.count
    drift[regions] = block.drift
    own, vectors = regions[: len(block.history)], block.vectors._replace(first=first, count=count)
    fresh = np.empty(len(block.points.values) + len(block.points.offset))
    done, settled, backups = sweep(
        table, vectors, block.points, own, block.graph, drift, block.history, threshold, sweeps,
        workspace.scratch(table), fresh, workspace.stop,
    )  # fmt: skip
    vectors = vectors._replace(first=first[own], count=count[own])
    return Swept(vectors, drift[own], block.history, done, settled, backups)


def _gather_and_sweep(
    workspace: Workspace,
    table: Table,
    _: None,
    standing: Standing,
    own: Longs,
    points: Vectors,
    threshold: float,
    sweeps: int,
) -> Swept:
    return _sweep(workspace, table, _gather(workspace, standing, own, points), threshold, sweeps)


def _sweep_batch(
    workspace: Workspace, table: Table, _: None, blocks: list[Block], threshold: float, sweeps: int
) -> list[Swept]:
    """Several blocks in one job, since a job on a cluster costs as much as a small block.

    Each job unpacks a copy of its own, which may be changed. Only packed vectors are sent back.
    """
    sizes, results = workspace.keep("sizes", table, lambda: np.diff(table.source_start)), []
    for block in blocks:
        swept = _sweep(workspace, table, block, threshold, sweeps)
        own = block.regions[: len(swept.drift)]
        results.append(swept._replace(vectors=take(swept.vectors, sizes[own])))
    return results
