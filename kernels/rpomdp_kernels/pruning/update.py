"""One dynamic-programming update by incremental pruning (Figure 5)."""

import numpy as np

from rpomdp_kernels.arrays import LANES, NO_ROOM, Control, Floats, Longs, Table, Vectors
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import at
from rpomdp_kernels.pruning.purge import Share, cross_purge, plain_purge, whole
from rpomdp_kernels.pruning.rows import Rows, row_width
from rpomdp_kernels.regions.table import first_line, lane_count, source_size

TOO_LARGE = -3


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
    largest: int,
    tolerance: float,
    control: Control,
    heap: Floats,
    out: int,
) -> tuple[int, int, float]:
    """Write the rows of one action at ``out``. Returns their number, 0 and the value lost.

    If the last cross sum has more candidates than ``largest``, its operands are written instead,
    and their sizes returned.
    """
    n = source_size(table, region)
    width, lanes = row_width(n), lane_count(table, region * table.actions + action)
    index = out + width  # the row before it gathers the reward and the sets of one vector
    top = index + 2 * lanes
    if top > len(heap):
        return NO_ROOM, 0, 0.0
    for i in range(n):
        heap[out + i] = table.reward[first_line(table, region, action) + i]
        heap[out + n + i] = 0.0
    heap[out + 2 * n] = action
    sets, loss = 0, 0.0
    for lane in range(lanes):
        count = _project(table, region, action, lane, vectors, heap, top)
        if count > 1:
            end = top + count * width
            count, lost = plain_purge(heap, n, Rows(top, count), end, tolerance, control)
            _move(heap, end + width, top, count * width)
            loss += lost
        if count < 0:
            return count, 0, 0.0
        if count == 1:
            for i in range(n):
                heap[out + i] += heap[top + i]
        elif count > 1:
            heap[index + 2 * sets], heap[index + 2 * sets + 1] = top, count
            sets += 1
            top += count * width
    if sets == 0:
        return 1, 0, loss
    a, b = Rows(int(heap[index]), int(heap[index + 1])), Rows(0, 0)
    while sets > 1:
        b = _take_smallest(heap, index, sets)
        a = _take_smallest(heap, index, sets - 1)
        if sets == 2 and a.size * b.size > largest:
            if top + b.size * width > len(heap):
                return NO_ROOM, 0, 0.0
            _move(heap, b.start, top, b.size * width)
            break
        count, lost = cross_purge(heap, n, a, b, whole(a.size), top, tolerance, control)
        if count < 0:
            return count, 0, 0.0
        a, b, sets = Rows(top, count), Rows(0, 0), sets - 1
        heap[index + 2 * sets - 2], heap[index + 2 * sets - 1] = top, count
        top += count * width
        loss += lost
    for k in range(a.size):
        for c in range(width):
            heap[np.uint64(a.start + k * width + c)] += at(heap, out + c)
    _move(heap, a.start, out, a.size * width)
    _move(heap, top, out + a.size * width, b.size * width)
    return a.size, b.size, loss


@kernel
def update(
    table: Table,
    vectors: Vectors,
    blocks: Longs,
    largest: tuple[int, int],
    tolerance: float,
    control: Control,
    heap: Floats,
    counts: Longs,
) -> tuple[int, float]:
    """For each (region, first action, end action) in ``blocks``, write the purged union's rows.

    The results lie end to end from the start of the heap. Returns their length (or STOPPED or
    NO_ROOM) and the largest loss. ``largest`` limits the candidates of an action's last cross sum,
    and of a union. Past it, a block of several actions gives TOO_LARGE, and a block of one gives
    the two operands, the second's size being at the end of ``counts``.
    """
    out, loss = 0, 0.0
    for b in range(len(blocks)):
        region, lo, hi = blocks[b, 0], blocks[b, 1], blocks[b, 2]
        n = source_size(table, region)
        width, size, rest, worst = row_width(n), 0, 0, 0.0
        for action in range(lo, hi):
            end = out + size * width
            count, rest, lost = _update_action(
                table, region, action, vectors, largest[0], tolerance, control, heap, end
            )
            size, worst = size + count, max(worst, lost)
            if count < 0:
                return count, 0.0
            if (hi - lo > 1 and size > largest[1]) or (
                rest > 0 and (hi - lo > 1 or len(blocks) > 1)
            ):
                return TOO_LARGE, 0.0
        if hi - lo > 1:
            end = out + size * width
            size, lost = plain_purge(heap, n, Rows(out, size), end, tolerance, control)
            if size < 0:
                return size, 0.0
            _move(heap, end + width, out, size * width)
            worst += lost
        counts[b], counts[len(blocks)] = size, rest
        out += (size + rest) * width
        loss = max(loss, worst)
    return out, loss


@kernel
def purge(
    heap: Floats,
    n: int,
    a: Rows,
    b: Rows,
    share: Share,
    out: int,
    tolerance: float,
    control: Control,
) -> tuple[int, float]:
    """`cross_purge`, for Python."""
    return cross_purge(heap, n, a, b, share, out, tolerance, control)
