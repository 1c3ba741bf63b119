"""Build the `Table` of a region-observable model: only the possible observations (Section 8.3).

Python owns every array. Where one is too short, `tabulate` says which, and is called again.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rpomdp_kernels.arrays import LANES, Dynamics, Floats, Ints, Longs, Matrix, Regions, Table
from rpomdp_kernels.compiling.jit import inner, kernel
from rpomdp_kernels.compiling.simd import at, raised
from rpomdp_kernels.randomness import fraction, scramble
from rpomdp_kernels.regions.oracle import oracle_rule
from rpomdp_kernels.regions.repeats import Repeats, copy_block, earlier_twin

PROPORTIONAL = 1e-13  # relative: likelihoods this close differ by rounding alone
DONE, HALTED, MORE_TABLE, MORE_WORK, MORE_PATTERNS = range(5)
BLOCKS, ENTRIES, PANELS, CELLS, PATTERNS = range(5)


class TableScratch(NamedTuple):
    """Work space. A *pair* is a transition together with a region that may be reported for it."""

    filled: Longs  # how much of the table is written, by BLOCKS ... PATTERNS
    pattern_slots: Ints  # a hash table of the patterns, -1 where free
    place: Ints  # by region, -1
    head: Ints  # by region, -1: its first pair
    tail: Ints  # by region
    targets: Ints
    column: Ints  # by observation, -1
    observation: Ints  # the rest of this group is by column
    mass: Floats
    signature: Floats
    shape: Longs
    only_state: Ints
    leader: Ints
    lane: Ints
    likelihood: Floats
    column_slots: Ints  # a hash table of four times the columns
    lanes: Floats  # by column, zero, padded to whole panels
    panel_mark: Ints
    panel_list: Ints
    panel_head: Ints
    cell_of: Ints  # by local state, -1
    joint: Floats  # the rest grow on MORE_WORK
    support: Floats
    chosen: Ints
    reports: Ints
    pairs: Annotated[Ints, 2]  # source, transition, start in reports, holder, next pair
    drafts: Annotated[Ints, 2]  # source, transition, pattern, local state or cell, next in panel


@inner
def _ask_oracle(
    dynamics: Dynamics, regions: Regions, row: int, scratch: TableScratch, end: int
) -> int:
    """Append the holder reported for each transition and observation of a row to ``reports``."""
    lo, hi = dynamics.row_start[row], dynamics.row_start[row + 1]
    sensor_start, observation, column = dynamics.sensor_start, dynamics.observation, scratch.column
    columns = holders = outcomes = 0
    for k in range(lo, hi):
        s, sensor = dynamics.target[k], dynamics.sensor[k]
        holders += regions.holder_start[s + 1] - regions.holder_start[s]
        outcomes += sensor_start[sensor + 1] - sensor_start[sensor]
    if end + outcomes > len(scratch.reports):
        return -1
    if holders == hi - lo:
        for k in range(lo, hi):
            sensor = dynamics.sensor[k]
            for _ in range(sensor_start[sensor], sensor_start[sensor + 1]):
                scratch.reports[end] = regions.holder_start[dynamics.target[k]]
                end += 1
        return end
    for k in range(lo, hi):
        sensor = dynamics.sensor[k]
        for x in range(sensor_start[sensor], sensor_start[sensor + 1]):
            if at(column, at(observation, x)) < 0:
                column[observation[x]] = columns
                scratch.observation[columns] = observation[x]
                columns += 1
    fits = (holders + 1) * columns <= len(scratch.support)
    if fits:
        for c in range((hi - lo) * columns):
            scratch.joint[c] = 0.0
        for k in range(lo, hi):
            sensor, base = dynamics.sensor[k], (k - lo) * columns
            for x in range(sensor_start[sensor], sensor_start[sensor + 1]):
                mass = dynamics.probability[k] * at(dynamics.likelihood, x)
                scratch.joint[base + at(column, at(observation, x))] = mass
        oracle_rule(
            dynamics,
            regions,
            row,
            scratch.joint,
            columns,
            scratch.place,
            scratch.support,
            scratch.chosen,
        )
        for k in range(lo, hi):
            sensor, base = dynamics.sensor[k], (k - lo) * columns
            for x in range(sensor_start[sensor], sensor_start[sensor + 1]):
                scratch.reports[end] = at(scratch.chosen, base + at(column, at(observation, x)))
                end += 1
    for c in range(columns):
        column[scratch.observation[c]] = -1
    return end if fits else -1


@inner
def _list_pairs(
    dynamics: Dynamics,
    regions: Regions,
    states: Ints,
    base: int,
    scratch: TableScratch,
    stop: Longs,
) -> int:
    """Chain the block's pairs by region. Returns the number of regions, or minus a status."""
    pairs, head, tail = scratch.pairs, scratch.head, scratch.tail
    count = targets = end = 0
    for i in range(len(states)):
        if raised(stop):
            return -HALTED
        row, begin = base + states[i], end
        end = _ask_oracle(dynamics, regions, row, scratch, end)
        if end < 0:
            return -MORE_WORK
        for k in range(dynamics.row_start[row], dynamics.row_start[row + 1]):
            s, sensor = dynamics.target[k], dynamics.sensor[k]
            size = dynamics.sensor_start[sensor + 1] - dynamics.sensor_start[sensor]
            reports = scratch.reports[begin : begin + size]
            for h in range(regions.holder_start[s], regions.holder_start[s + 1]):
                hits = 0
                for x in range(size):
                    hits += reports[x] == h
                if hits == 0:
                    continue
                if count == len(pairs):
                    return -MORE_WORK
                r = regions.holder[h]
                pairs[count, 0], pairs[count, 1], pairs[count, 2] = i, k, begin
                pairs[count, 3], pairs[count, 4] = h, -1
                if head[r] < 0:
                    head[r] = count
                    scratch.targets[targets] = r
                    targets += 1
                else:
                    pairs[tail[r], 4] = count
                tail[r] = count
                count += 1
            begin += size
    return targets


@inner
def _list_columns(dynamics: Dynamics, pair: int, scratch: TableScratch) -> int:
    """Number the observations that come with one region, and sum up each one's matrix."""
    pairs, columns = scratch.pairs, 0
    while pair >= 0:
        k, h = pairs[pair, 1], pairs[pair, 3]
        lo = dynamics.sensor_start[dynamics.sensor[k]]
        bits = scramble(pair)
        weight = fraction(bits)
        for x in range(lo, dynamics.sensor_start[dynamics.sensor[k] + 1]):
            if at(scratch.reports, pairs[pair, 2] + x - lo) != h:
                continue
            c = at(scratch.column, at(dynamics.observation, x))
            if c < 0:
                c = scratch.column[dynamics.observation[x]] = columns
                scratch.observation[c] = dynamics.observation[x]
                scratch.mass[c] = scratch.signature[c] = 0.0
                scratch.shape[c] = 0
                scratch.only_state[c] = h
                scratch.leader[c] = c
                columns += 1
            scratch.mass[c] += at(dynamics.likelihood, x)
            scratch.signature[c] += at(dynamics.likelihood, x) * weight
            scratch.shape[c] ^= bits
            if scratch.only_state[c] != h:
                scratch.only_state[c] = -1
        pair = pairs[pair, 4]
    return columns


@inner
def _merge_columns(dynamics: Dynamics, pair: int, columns: int, scratch: TableScratch) -> None:
    """Give one leader to observations that leave the same belief, whatever it was before.

    They do if their matrices are proportional, or if both leave only the same state possible.
    Hashes propose a leader, and a pass over the entries confirms it.
    """
    slots, shape, leader, seen = (
        scratch.column_slots,
        scratch.shape,
        scratch.leader,
        scratch.likelihood,
    )
    size = 4 * columns
    for slot in range(size):
        slots[slot] = -1
    doubts = 0
    for c in range(columns):
        if scratch.only_state[c] >= 0:
            shape[c] = scramble(scratch.only_state[c])
        else:
            shape[c] ^= scramble(int(scratch.signature[c] / scratch.mass[c] * 1e10))
        slot = int(fraction(shape[c]) * size)
        while slots[slot] >= 0 and shape[slots[slot]] != shape[c]:
            slot = slot + 1 if slot + 1 < size else 0
        if slots[slot] < 0:
            slots[slot] = c
        elif scratch.only_state[slots[slot]] == scratch.only_state[c]:
            leader[c] = slots[slot]
            doubts += scratch.only_state[c] < 0
        seen[c] = 0.0
    while doubts > 0 and pair >= 0:
        k, h, begin = scratch.pairs[pair, 1], scratch.pairs[pair, 3], scratch.pairs[pair, 2]
        lo = dynamics.sensor_start[dynamics.sensor[k]]
        hi = dynamics.sensor_start[dynamics.sensor[k] + 1]
        # Both matrices sum to one after scaling, so checking the follower's entries is enough.
        for step in range(3):
            for x in range(lo, hi):
                if at(scratch.reports, begin + x - lo) != h:
                    continue
                c = at(scratch.column, at(dynamics.observation, x))
                if step == 0:
                    seen[c] = at(dynamics.likelihood, x) / scratch.mass[c]
                elif step == 2:
                    seen[c] = 0.0
                elif abs(seen[c] - seen[leader[c]]) > PROPORTIONAL * seen[c]:
                    leader[c] = c if scratch.only_state[c] < 0 else leader[c]
        pair = scratch.pairs[pair, 4]


@inner
def _share_pattern(lanes: Floats, patterns: Floats, slots: Ints, filled: Longs) -> int:
    """Move ``lanes[:8]`` into the patterns, unless it is there. Returns its index, or -1."""
    key = 0.0
    for x in range(LANES):
        key = key * 0.7390851332151607 + lanes[x]
    slot = scramble(np.float64(key).view(np.int64)) & (len(slots) - 1)  # type: ignore[arg-type]
    while slots[slot] >= 0:
        same = True
        for x in range(LANES):
            same &= at(patterns, slots[slot] * LANES + x) == lanes[x]
        if same:
            break
        slot = (slot + 1) & (len(slots) - 1)
    if slots[slot] < 0 and 2 * filled[PATTERNS] < len(slots):
        slots[slot] = filled[PATTERNS]
        for x in range(LANES):
            patterns[filled[PATTERNS] * LANES + x] = lanes[x]
        filled[PATTERNS] += 1
    for x in range(LANES):
        lanes[x] = 0.0
    return int(slots[slot])


@inner
def _draft_entries(
    dynamics: Dynamics,
    position: Ints,
    pair: int,
    patterns: Floats,
    scratch: TableScratch,
    count: int,
) -> int:
    """Append one region's entries to the drafts. Returns their new number, or minus a status."""
    pairs, drafts = scratch.pairs, scratch.drafts
    while pair >= 0:
        k, h, begin = pairs[pair, 1], pairs[pair, 3], pairs[pair, 2]
        lo = dynamics.sensor_start[dynamics.sensor[k]]
        touched = 0
        for x in range(lo, dynamics.sensor_start[dynamics.sensor[k] + 1]):
            if at(scratch.reports, begin + x - lo) == h:
                lane = at(scratch.lane, at(scratch.column, at(dynamics.observation, x)))
                scratch.lanes[lane] += at(dynamics.likelihood, x)
                if at(scratch.panel_mark, lane >> 3) != pair:
                    scratch.panel_mark[lane >> 3] = pair
                    scratch.panel_list[touched] = lane >> 3
                    touched += 1
        for t in range(touched):
            panel = scratch.panel_list[t]
            lanes = scratch.lanes[panel * LANES :]
            pattern = _share_pattern(lanes, patterns, scratch.pattern_slots, scratch.filled)
            if pattern < 0:
                return -MORE_PATTERNS
            if count == len(drafts):
                return -MORE_WORK
            drafts[count, 0], drafts[count, 1], drafts[count, 2] = pairs[pair, 0], k, pattern
            drafts[count, 3], drafts[count, 4] = position[h], scratch.panel_head[panel]
            scratch.panel_head[panel] = count
            count += 1
        pair = pairs[pair, 4]
    return count


@inner
def _number_cells(
    draft: int,
    panel: int,
    first: int,
    cells: int,
    cell_panel: Ints,
    cell_state: Ints,
    scratch: TableScratch,
) -> int:
    """Give a cell to each next state of a panel's drafts. Returns the new number of cells."""
    begin = cells
    while draft >= 0:
        j = scratch.drafts[draft, 3]
        if scratch.cell_of[j] < 0:
            scratch.cell_of[j] = cells - first
            cell_panel[cells], cell_state[cells] = panel, j
            cells += 1
        scratch.drafts[draft, 3] = scratch.cell_of[j]
        draft = scratch.drafts[draft, 4]
    for c in range(begin, cells):
        scratch.cell_of[cell_state[c]] = -1
    return cells


@inner
def _file_entries(probability: Floats, drafts: Ints, starts: Longs, table: Table) -> None:
    """Sort a block's drafts by source state into the table. ``starts[0]`` is already set."""
    n = len(starts) - 1
    for i in range(n):
        starts[i + 1] = 0
    for d in range(len(drafts)):
        starts[drafts[d, 0] + 1] += 1
    end = starts[0]
    for i in range(n):
        end, starts[i + 1] = end + starts[i + 1], end
    for d in range(len(drafts)):
        e = starts[drafts[d, 0] + 1]
        starts[drafts[d, 0] + 1] += 1
        table.entry_cell[e], table.entry_pattern[e] = drafts[d, 3], drafts[d, 2]
        table.entry_weight[e] = probability[drafts[d, 1]]


@kernel
def tabulate(
    dynamics: Dynamics,
    regions: Regions,
    sources: Ints,
    table: Table,
    scratch: TableScratch,
    repeats: Repeats,
    stop: Longs,
) -> int:
    """Fill the table's remaining blocks for the source states ``sources``. Returns a status."""
    filled, actions = scratch.filled, table.actions
    states = len(regions.holder_start) - 1
    merge = len(table.lane_observation) == 0
    for block in range(filled[BLOCKS], len(table.panel_start) - 1):
        if raised(stop):
            return HALTED
        r, a = block // actions, block % actions
        lo, hi = table.source_start[r], table.source_start[r + 1]
        twin = earlier_twin(dynamics, regions, sources, table, block, scratch.place, repeats)
        if twin >= 0:
            count = copy_block(table, twin, block, scratch.place, repeats)
            if count < 0:
                return MORE_TABLE
            panels = table.panel_start[block + 1]
            filled[BLOCKS], filled[PANELS] = block + 1, panels
            filled[ENTRIES], filled[CELLS] = filled[ENTRIES] + count, table.panel_cell[panels]
            continue
        targets = _list_pairs(dynamics, regions, sources[lo:hi], a * states, scratch, stop)
        if targets < 0:
            return -targets
        count, panels, cells = 0, filled[PANELS], filled[CELLS]
        for t in range(targets):
            if raised(stop):
                return HALTED
            target = scratch.targets[t]
            pair = scratch.head[target]
            scratch.head[target] = -1
            columns = _list_columns(dynamics, pair, scratch)
            if merge:
                _merge_columns(dynamics, pair, columns, scratch)
            lanes = 0
            for c in range(columns):
                scratch.lane[c] = (
                    lanes if scratch.leader[c] == c else scratch.lane[scratch.leader[c]]
                )
                lanes += scratch.leader[c] == c
            width = (lanes + LANES - 1) // LANES
            for p in range(width):
                scratch.panel_mark[p] = scratch.panel_head[p] = -1
            count = _draft_entries(dynamics, regions.position, pair, table.patterns, scratch, count)
            if count < 0:
                return -count
            # Cells and panels never outnumber entries, and have as much room.
            if filled[ENTRIES] + count > len(table.entry_cell):
                return MORE_TABLE
            for c in range(columns):
                scratch.column[scratch.observation[c]] = -1
            if not merge:
                for c in range(width * LANES):
                    label = scratch.observation[c] if c < columns else -1
                    table.lane_observation[panels * LANES + c] = label
            for p in range(width):
                cells = _number_cells(
                    scratch.panel_head[p],
                    panels - filled[PANELS],
                    filled[CELLS],
                    cells,
                    table.cell_panel,
                    table.cell_state,
                    scratch,
                )
                table.panel_target[panels] = target
                panels += 1
                table.panel_cell[panels] = cells
        line = lo * actions + a * (hi - lo)
        starts = table.entry_start[line : line + hi - lo + 1]
        _file_entries(dynamics.probability, scratch.drafts[:count], starts, table)
        table.panel_start[block + 1] = panels
        filled[BLOCKS], filled[PANELS], filled[CELLS] = block + 1, panels, cells
        filled[ENTRIES] += count
    return DONE


@kernel
def line_rewards(rewards: Matrix, sign: float, start: Longs, sources: Ints, out: Floats) -> None:
    """Write ``sign * rewards[a, s]`` for each line of a table with these sources."""
    line = 0
    for r in range(len(start) - 1):
        for a in range(len(rewards)):
            for place in range(start[r], start[r + 1]):
                out[line] = sign * rewards[a, sources[place]]
                line += 1
