"""Which regions lead to which, read from the table."""

import itertools
from typing import NamedTuple

import numpy as np

from rpomdp.common.rows import starts_of
from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import Workspace
from rpomdp_kernels.arrays import Longs, Table
from rpomdp_kernels.regions.graph import Successors, list_successors, preorder, take_rows

_JOB_ENTRIES = 2_000_000  # some hundredths of a second, between looks at the stop flag


def successors_of(table: Table, threads: Threads) -> Successors:
    """A row for each region."""
    count = len(table.source_start) - 1
    pieces = min(count, 1 + len(table.entry_cell) // _JOB_ENTRIES)
    edges = np.linspace(0, count, pieces + 1).astype(int).tolist()
    parts = threads.map(_list, table, None, list(itertools.pairwise(edges)))
    return Successors(
        starts_of(np.concatenate([np.diff(part.start) for part in parts])),
        np.concatenate([part.target for part in parts]),
        np.concatenate([part.chance for part in parts]),
    )


def _blank(rows: int, targets: int) -> Successors:
    return Successors(np.zeros(rows + 1, np.int64), np.empty(targets, np.int32), np.empty(targets))


def _list(workspace: Workspace, table: Table, _: None, lo: int, hi: int) -> Successors:
    workspace.check()
    panels = int(table.panel_start[hi * table.actions] - table.panel_start[lo * table.actions])
    rows, place = _blank(hi - lo, panels), np.full(len(table.target_start) - 1, -1, np.int32)
    list_successors(table, lo, rows, place, np.zeros(panels))
    return Successors(rows.start, rows.target[: rows.start[-1]], rows.chance[: rows.start[-1]])


def rows_of(graph: Successors, regions: Longs, workspace: Workspace) -> tuple[Successors, Longs]:
    """The rows of some regions, and the other regions that they lead to."""
    seen = workspace.keep("seen regions", graph, lambda: np.zeros(len(graph.start) - 1, bool))
    size = int((graph.start[regions + 1] - graph.start[regions]).sum())
    rows, others = _blank(len(regions), size), np.empty(size, np.int64)
    return rows, others[: take_rows(graph, regions, rows, seen, others)]


class Forest(NamedTuple):
    """By region. A run of labels has few links to other regions."""

    parent: Longs  # its likeliest successor among those before it in an order, or -1
    label: Longs  # its place, depth first


def spanning_forest(graph: Successors, order: Longs) -> Forest:
    forest = Forest(np.empty_like(order), np.empty_like(order))
    preorder(graph, order, forest.parent, np.empty_like(order), forest.label)
    return forest
