"""One dynamic-programming update by incremental pruning (Figure 5)."""

import numpy as np

from rpomdp_kernels.arrays import LANES, NO_ROOM, Control, Floats, Longs, Table, Vectors
from rpomdp_kernels.backup import first_line, lane_count, source_size
from rpomdp_kernels.jit import inline, inner, kernel
from rpomdp_kernels.purge import Rows, Share, cross_purge, plain_purge, row_width, whole
from rpomdp_kernels.simd import at


@inline
def _move(heap: Floats, source: int, target: int, size: int) -> None:
    for c in range(size):
        heap[np.uint64(target + c)] = at(heap, source + c)


@inner
def _project(
    table: Table, region: int, action: int, lane: int, vectors: Vectors, heap: Floats, out: int
) -> int:
    """Write the rows of Equation 14 for one observation. Returns how many: 0 for a spare lane."""
    n = source_size(table, region)
    width, line = row_width(n), first_line(table, region, action)
    first_panel = table.panel_start[region * table.actions + action]
    panel = first_panel + lane // LANES
    first_cell = table.panel_cell[first_panel]
    lo, hi = table.panel_cell[panel] - first_cell, table.panel_cell[panel + 1] - first_cell
    first, count = (
        vectors.first[table.panel_target[panel]],
        vectors.count[table.panel_target[panel]],
    )
    if out + count * width > len(heap):
        return NO_ROOM
    possible = False
    for i in range(n):
        for e in range(at(table.entry_start, line + i), at(table.entry_start, line + i + 1)):
            cell = at(table.entry_cell, e)
            if not lo <= cell < hi:
                continue
            likelihood = at(table.patterns, at(table.entry_pattern, e) * LANES + (lane & 7))
            if likelihood == 0.0:
                continue
            if not possible:
                possible = True
                for c in range(count * width):
                    heap[np.uint64(out + c)] = 0.0
            weight = table.discount * at(table.entry_weight, e) * likelihood
            j = at(table.cell_state, first_cell + cell)
            for k in range(count):
                value = at(vectors.values, at(vectors.offset, first + k) + j)
                heap[np.uint64(out + k * width + i)] += weight * value
    return count if possible else 0


@inline
def _take_smallest(heap: Floats, index: int, sets: int) -> Rows:
    """Remove the smallest set from a list of (start, size) pairs."""
    pick = index
    for spot in range(index, index + 2 * sets, 2):
        if at(heap, spot + 1) < at(heap, pick + 1):
            pick = spot
    rows = Rows(int(heap[pick]), int(heap[pick + 1]))
    heap[pick], heap[pick + 1] = heap[index + 2 * sets - 2], heap[index + 2 * sets - 1]
    return rows


@inner
def _update_action(
    table: Table,
    region: int,
    action: int,
    vectors: Vectors,
    tolerance: float,
    control: Control,
    heap: Floats,
    out: int,
) -> tuple[int, float]:
    """Write the rows of one action at ``out``. Returns their number and the value lost."""
    n = source_size(table, region)
    width, lanes = row_width(n), lane_count(table, region * table.actions + action)
    index = out + width  # the row before it gathers the reward and the sets of one vector
    top = index + 2 * lanes
    if top > len(heap):
        return NO_ROOM, 0.0
    for i in range(n):
        heap[out + i] = table.reward[first_line(table, region, action) + i]
        heap[out + n + i] = 0.0
    heap[out + 2 * n] = action
    sets, loss = 0, 0.0
    for lane in range(lanes):
        count = _project(table, region, action, lane, vectors, heap, top)
        if count > 1:
            end = top + count * width
            count, lost = plain_purge(
                heap, n, Rows(top, count), whole(count), end, tolerance, control
            )
            _move(heap, end + width, top, count * width)
            loss += lost
        if count < 0:
            return count, 0.0
        if count == 1:
            for i in range(n):
                heap[out + i] += heap[top + i]
        elif count > 1:
            heap[index + 2 * sets], heap[index + 2 * sets + 1] = top, count
            sets += 1
            top += count * width
    if sets == 0:
        return 1, loss
    while sets > 1:
        b = _take_smallest(heap, index, sets)
        a = _take_smallest(heap, index, sets - 1)
        count, lost = cross_purge(heap, n, a, b, top, tolerance, control)
        if count < 0:
            return count, 0.0
        sets -= 1
        heap[index + 2 * sets - 2], heap[index + 2 * sets - 1] = top, count
        top += count * width
        loss += lost
    start, count = int(heap[index]), int(heap[index + 1])
    for k in range(count):
        for c in range(width):
            heap[np.uint64(start + k * width + c)] += at(heap, out + c)
    _move(heap, start, out, count * width)
    return count, loss


@kernel
def update(
    table: Table,
    vectors: Vectors,
    blocks: Longs,
    largest_union: int,
    tolerance: float,
    control: Control,
    heap: Floats,
    counts: Longs,
) -> tuple[int, float]:
    """For each (region, first action, end action) in ``blocks``, write the purged union's rows.

    A union of more rows than ``largest_union`` is left unpurged, and its count is negated. The
    results lie end to end from the start of the heap. Returns their length (or STOPPED or NO_ROOM)
    and the largest loss.
    """
    out, loss = 0, 0.0
    for b in range(len(blocks)):
        region, lo, hi = blocks[b, 0], blocks[b, 1], blocks[b, 2]
        n = source_size(table, region)
        width, size, worst = row_width(n), 0, 0.0
        for action in range(lo, hi):
            count, lost = _update_action(
                table, region, action, vectors, tolerance, control, heap, out + size * width
            )
            if count < 0:
                return count, 0.0
            size += count
            worst = max(worst, lost)
        counts[b] = -size if hi - lo > 1 else size
        if hi - lo > 1 and size <= largest_union:
            end = out + size * width
            size, lost = plain_purge(heap, n, Rows(out, size), whole(size), end, tolerance, control)
            if size < 0:
                return size, 0.0
            _move(heap, end + width, out, size * width)
            counts[b], worst = size, worst + lost
        out += size * width
        loss = max(loss, worst)
    return out, loss


@kernel
def purge(
    heap: Floats, n: int, size: int, share: Share, tolerance: float, control: Control
) -> tuple[int, float]:
    """Purge the rows at the start of the heap. The result follows them and one more row."""
    return plain_purge(heap, n, Rows(0, size), share, size * row_width(n), tolerance, control)
