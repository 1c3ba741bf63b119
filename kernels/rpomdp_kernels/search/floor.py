"""A lower bound on the value: vectors that remember which vectors they lean on.

A vector's values start at its offset in the arena. Before them, backwards, lie its block, whether
the values are still there, and (if links are kept) the offset of its successor for each lane. So
the records form a finite-state controller that earns at least the values, and a vector can leave
the working set without weakening any vector that leans on it.
"""

from typing import NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Floats, Longs, Scratch, Table, Vectors
from rpomdp_kernels.backups.backup import combine, keep_winners
from rpomdp_kernels.compiling.jit import inline, inner, kernel
from rpomdp_kernels.compiling.simd import Lanes, add, at, lane, load, splat
from rpomdp_kernels.regions.table import lane_count, live_cells, source_size

BLOCK, HAS_VALUES, LINKS = -1, -2, -3


class Floor(NamedTuple):
    vectors: Vectors  # `first` is one longer than the regions; `values` is the arena
    used: Floats  # by slot: the last round in which the vector was the best somewhere
    number: Longs  # by slot: its place in the shared list, or -1 if it is new
    linked: bool


@inline
def lane_masses(table: Table, block: int, panel: int, scratch: Scratch) -> Lanes:
    """P(z | b, a) for the observations of a panel."""
    lo, sums = live_cells(table, block, panel), splat(0.0)
    for c in range(lo, lo + 2 * at(scratch.size, panel), 2):
        sums = add(sums, load(scratch.mass, at(scratch.live, c)))
    return sums


@inline
def scoring_work(table: Table, block: int, vectors: Vectors, scratch: Scratch) -> int:
    work = 0
    for t in range(scratch.used[1]):
        panel = at(scratch.panels, t)
        target = at(table.panel_target, at(table.panel_start, block) + panel)
        work += (at(scratch.size, panel) + 2) * (at(vectors.count, target) + 16)
    return work


@inner
def choose(
    table: Table, block: int, floor: Floor, scratch: Scratch, home: int, clock: float
) -> None:
    """Make the winners the choice, and mark them as used.

    An observation that this belief cannot give borrows the choice of the likeliest one in its
    panel, or else the slot ``home`` if that is in the right region.
    """
    vectors = floor.vectors
    keep_winners(table, block, vectors, scratch)
    for panel in range(lane_count(table, block) // LANES):
        target = table.panel_target[table.panel_start[block] + panel]
        masses = lane_masses(table, block, panel, scratch)
        spare, top = (home if target == block // table.actions else vectors.first[target]), 0.0
        for x in range(LANES):
            if lane(masses, x) > top:
                spare, top = scratch.choice[panel * LANES + x], lane(masses, x)
        for x in range(LANES):
            if lane(masses, x) > 0.0:
                floor.used[scratch.choice[panel * LANES + x]] = clock
            else:
                scratch.choice[panel * LANES + x] = spare


@inner
def add_vector(
    table: Table, r: int, action: int, floor: Floor, free: Longs, scratch: Scratch, clock: float
) -> int:
    """Add the vector of the current choice, and drop those that it dominates. Returns the work."""
    vectors, arena = floor.vectors, floor.vectors.values
    block, n = r * table.actions + action, source_size(table, r)
    links = lane_count(table, block) if floor.linked else 0
    offset = free[0] + links + 2
    free[0] = offset + n
    arena[offset + BLOCK], arena[offset + HAS_VALUES] = block, 1.0
    for x in range(links):
        arena[offset + LINKS - x] = vectors.offset[scratch.choice[x]]
    combine(table, r, action, vectors, scratch, arena[offset:])
    end = vectors.first[r] + vectors.count[r]
    i = 0
    for k in range(end - 1, vectors.first[r] - 1, -1):
        other = at(vectors.offset, k)
        if at(arena, other + i) > at(arena, offset + i):  # what saved the last one, first
            continue
        i = 0
        while i < n and at(arena, other + i) <= at(arena, offset + i):
            i += 1
        if i == n:
            i, end = 0, end - 1
            vectors.offset[k], vectors.action[k] = vectors.offset[end], vectors.action[end]
            floor.used[k], floor.number[k] = floor.used[end], floor.number[end]
    vectors.offset[end], vectors.action[end] = offset, action
    floor.used[end], floor.number[end] = clock, -1
    vectors.count[r] = end + 1 - vectors.first[r]
    panels = table.panel_start[block : block + 2]
    return 16 * (table.panel_cell[panels[1]] - table.panel_cell[panels[0]]) + 24 * vectors.count[r]


@kernel
def collect(
    table: Table,
    arena: Floats,
    offsets: Longs,
    linked: bool,
    allowance: int,
    out: Floats,
    found: Longs,
) -> tuple[int, int]:
    """Copy the given vectors, and all that they lean on, to ``out``, nearest first.

    Those leaned on keep their values while ``allowance`` numbers last. ``found`` gets the new
    offsets, the given ones first. Returns how many there are and the length written. The old
    records are overwritten with where they went.
    """
    count = end = done = 0
    while done < len(offsets) + count:
        record = found[done - len(offsets)] if done >= len(offsets) else -1
        links = lane_count(table, int(out[record + BLOCK])) if linked and record >= 0 else 0
        for x in range(1 if record < 0 else links):
            old = offsets[done] if record < 0 else int(out[record + LINKS - x])
            if arena[old + BLOCK] >= 0.0:
                block = int(arena[old + BLOCK])
                header = 2 + (lane_count(table, block) if linked else 0)
                n = source_size(table, block // table.actions) * int(arena[old + HAS_VALUES])
                if record >= 0:
                    n = n if n <= allowance else 0
                    allowance -= n
                for c in range(header + n):
                    out[np.uint64(end + c)] = at(arena, old - header + c)
                found[count] = end + header
                out[found[count] + HAS_VALUES] = n > 0
                arena[old + BLOCK] = -found[count]
                count, end = count + 1, end + header + n
            if record >= 0:
                out[record + LINKS - x] = -arena[old + BLOCK]
        done += 1
    return count, end


@kernel
def move(arena: Floats, starts: Longs, lengths: Longs, out: Floats) -> None:
    """Copy stretches of the arena end to end."""
    end = 0
    for k in range(len(starts)):
        for c in range(lengths[k]):
            out[np.uint64(end + c)] = at(arena, starts[k] + c)
        end += lengths[k]
