"""Blocks of the table that repeat an earlier one, as most do in a large regular model.

A block is a function of its *description*: for each source state and transition, the probability,
the sensor, and the regions that hold the next state with its position in each. Regions are numbered
there as they turn up, so two blocks with one description differ only in their panels' targets.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Dynamics, Ints, Longs, Regions, Table
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at
from rpomdp_kernels.randomness import scramble
from rpomdp_kernels.regions.table import first_line, source_size

_NEW, _OLD = range(2)


class Repeats(NamedTuple):
    """A cache of blocks by the hash of their description, and room to compare two of them."""

    blocks: Longs  # -1 where free; as many as a power of two
    hashes: Longs
    descriptions: Annotated[Longs, 2]  # the rest is by _NEW and _OLD
    targets: Annotated[Ints, 2]  # the regions, as the description numbers them
    counts: Longs  # how many those are


@inline
def _describe(
    dynamics: Dynamics,
    regions: Regions,
    sources: Ints,
    table: Table,
    block: int,
    place: Ints,
    repeats: Repeats,
    side: int,
) -> int:
    """Write a block's description. Returns its length, or -1 if it does not fit."""
    words, targets = repeats.descriptions[side], repeats.targets[side]
    r, base = block // table.actions, block % table.actions * (len(regions.holder_start) - 1)
    end, count, fits = 0, 0, True
    for s in sources[table.source_start[r] : table.source_start[r + 1]]:
        hi = at(dynamics.row_start, base + s + 1)
        for k in range(at(dynamics.row_start, base + s), hi):
            first = at(regions.holder_start, at(dynamics.target, k))
            last = at(regions.holder_start, at(dynamics.target, k) + 1)
            fits = end + 3 + last - first <= len(words)
            if not fits:
                break
            words[end] = (hi - k << 32) + last - first
            words[end + 1] = np.float64(at(dynamics.probability, k)).view(np.int64)
            words[end + 2] = at(dynamics.sensor, k)
            end += 3
            for h in range(first, last):
                holder = at(regions.holder, h)
                if at(place, holder) < 0:
                    place[holder], targets[count] = count, holder
                    count += 1
                words[np.uint64(end)] = (np.int64(at(place, holder)) << 32) + at(
                    regions.position, h
                )
                end += 1
        if not fits:
            break
    for target in targets[:count]:
        place[target] = -1
    repeats.counts[side] = count
    return end if fits else -1


@inner
def earlier_twin(
    dynamics: Dynamics,
    regions: Regions,
    sources: Ints,
    table: Table,
    block: int,
    place: Ints,
    repeats: Repeats,
) -> int:
    """An earlier block with this one's description, or -1. ``place`` is kept at -1 by region."""
    length = _describe(dynamics, regions, sources, table, block, place, repeats, _NEW)
    if length < 0:
        return -1
    new, old, key = repeats.descriptions[_NEW], repeats.descriptions[_OLD], 0
    for k in range(length):
        key ^= scramble(at(new, k) + k * 0x2545F4914F6CDD1D)
    slot = key & (len(repeats.blocks) - 1)
    twin = repeats.blocks[slot] if repeats.hashes[slot] == key else -1
    repeats.blocks[slot], repeats.hashes[slot] = block, key  # the latest is likeliest in cache
    if twin < 0:
        return -1
    if _describe(dynamics, regions, sources, table, twin, place, repeats, _OLD) != length:
        return -1
    differ = 0
    for k in range(length):
        differ |= at(new, k) ^ at(old, k)
    return -1 if differ else twin


@inner
def copy_block(table: Table, twin: int, block: int, place: Ints, repeats: Repeats) -> int:
    """Append a block, given `earlier_twin`. Returns its number of entries, or -1 for more room."""
    actions, n = table.actions, source_size(table, block // table.actions)
    old = first_line(table, twin // actions, twin % actions)
    new = first_line(table, block // actions, block % actions)
    lo, hi = table.entry_start[old], table.entry_start[old + n]
    shift = table.entry_start[new] - lo
    if hi + shift > len(table.entry_cell):
        return -1
    for i in range(1, n + 1):
        table.entry_start[new + i] = table.entry_start[old + i] + shift
    for e in range(lo, hi):
        table.entry_cell[np.uint64(e + shift)] = at(table.entry_cell, e)
        table.entry_pattern[np.uint64(e + shift)] = at(table.entry_pattern, e)
        table.entry_weight[np.uint64(e + shift)] = at(table.entry_weight, e)
    first, last = table.panel_start[twin], table.panel_start[twin + 1]
    panels = table.panel_start[block] - first
    cells = table.panel_cell[first + panels] - table.panel_cell[first]
    table.panel_start[block + 1] = last + panels
    for c in range(table.panel_cell[first], table.panel_cell[last]):
        table.cell_panel[np.uint64(c + cells)] = at(table.cell_panel, c)
        table.cell_state[np.uint64(c + cells)] = at(table.cell_state, c)
    for t in range(repeats.counts[_OLD]):
        place[repeats.targets[_OLD, t]] = repeats.targets[_NEW, t]
    for panel in range(first, last):
        table.panel_target[panel + panels] = place[table.panel_target[panel]]
        table.panel_cell[panel + panels + 1] = table.panel_cell[panel + 1] + cells
    for t in range(repeats.counts[_OLD]):
        place[repeats.targets[_OLD, t]] = -1
    if len(table.lane_observation):
        for x in range(first * LANES, last * LANES):
            table.lane_observation[x + panels * LANES] = table.lane_observation[x]
    return int(hi - lo)
