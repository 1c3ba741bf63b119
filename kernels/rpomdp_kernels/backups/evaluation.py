"""Policy evaluation: backups that keep each vector's action and its choice of next vectors.

Each value of a vector is then a short linear form in the others, and costs far less than a point
backup. Any such backup of vectors below the optimum is below it too, if it is stored whole.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import LANES, ROUNDING, Floats, Ints, Longs, Scratch, Table, Vectors
from rpomdp_kernels.backups.backup import TRACE, best_vector, q_value, set_belief
from rpomdp_kernels.compiling.jit import inline, inner
from rpomdp_kernels.compiling.simd import at, largest, load, raised, splat, total, where_greater
from rpomdp_kernels.regions.table import first_line, source_size


class Forms(NamedTuple):
    """A row for each value of the fixed vectors. The rows of one vector lie together.

    Row i gives ``values[place[i]]`` as ``reward[i]`` plus its terms, from ``start[i]``: each a
    ``weight`` times ``values[source]``.
    """

    used: Longs  # how many rows, and how many vectors
    start: Longs
    place: Longs
    reward: Floats
    before: Floats  # the value when the row was written
    after: Floats
    first_row: Longs  # by vector
    source: Ints
    weight: Floats
    written: NDArray[np.bool_]  # by vector of the region in hand


@inline
def _write_rows(
    table: Table, r: int, slot: int, vectors: Vectors, scratch: Scratch, forms: Forms
) -> None:
    """Append the rows of the vector that combines the winners in the scratch."""
    action, row = vectors.action[slot], forms.used[0]
    first_panel = at(table.panel_start, r * table.actions + action)
    first_cell, line = at(table.panel_cell, first_panel), first_line(table, r, action)
    end, zero = at(forms.start, row), splat(0.0)
    for i in range(source_size(table, r)):
        for e in range(at(table.entry_start, line + i), at(table.entry_start, line + i + 1)):
            cell = first_cell + at(table.entry_cell, e)
            winners = load(scratch.winner, at(table.cell_panel, cell) * LANES)
            pattern = load(table.patterns, at(table.entry_pattern, e) * LANES)
            winners = where_greater(pattern, zero, winners, splat(-1.0))
            scale = table.discount * at(table.entry_weight, e)
            winner = largest(winners)
            while winner >= 0.0:  # one term for the lanes of each winner
                rest = splat(winner)
                forms.weight[np.uint64(end)] = scale * total(
                    where_greater(rest, winners, zero, pattern)
                )
                source = at(vectors.offset, int(winner)) + at(table.cell_state, cell)
                forms.source[np.uint64(end)] = source
                winners = where_greater(rest, winners, winners, splat(-1.0))
                end, winner = end + 1, largest(winners)
        place = at(vectors.offset, slot) + i
        forms.place[row], forms.before[row] = place, at(vectors.values, place)
        forms.reward[row], forms.start[row + 1] = at(table.reward, line + i), end
        row += 1
    forms.used[0], forms.used[1] = row, forms.used[1] + 1
    forms.first_row[forms.used[1]] = row


@inner
def fix_policy(
    table: Table,
    r: int,
    vectors: Vectors,
    points: Vectors,
    turn: int,
    scratch: Scratch,
    forms: Forms,
    worth: Floats,
    stop: Longs,
) -> bool:
    """Append a region's forms, each vector choosing the next ones at a point where it is best.

    ``worth`` gets the value of each point, by slot. Returns False if the forms might not fit, or
    were cut short by the flag.
    """
    n, first, count = source_size(table, r), vectors.first[r], vectors.count[r]
    terms = 0
    for slot in range(first, first + count):
        line = first_line(table, r, vectors.action[slot])
        terms += LANES * (table.entry_start[line + n] - table.entry_start[line])
    rows = forms.used[0]
    if rows + n * count >= len(forms.place) or forms.start[rows] + terms > len(forms.source):
        return False
    forms.written[:count] = False
    for p in range(points.first[turn], points.first[turn] + points.count[turn]):
        if raised(stop):
            return False
        m = set_belief(scratch, points.values, points.offset[p], n, TRACE)
        slot, worth[p] = best_vector(vectors, r, scratch.states, scratch.weights, m)
        if not forms.written[slot - first]:
            forms.written[slot - first] = True
            q_value(table, r, int(np.int64(vectors.action[slot])), vectors, scratch, m)
            _write_rows(table, r, slot, vectors, scratch, forms)
    return True


@inner
def evaluate(forms: Forms, lo: int, hi: int, values: Floats) -> float:
    """Back up the fixed vectors from ``lo`` to ``hi``, in place. Returns the largest rise."""
    rise = 0.0
    for k in range(lo, hi):
        first, last = at(forms.first_row, k), at(forms.first_row, k + 1)
        for row in range(first, last):
            value = at(forms.reward, row)
            for t in range(at(forms.start, row), at(forms.start, row + 1)):
                value += at(forms.weight, t) * at(values, at(forms.source, t))
            forms.after[np.uint64(row)] = value
        for row in range(first, last):
            place = np.uint64(at(forms.place, row))
            rise = max(rise, at(forms.after, row) - values[place])
            values[place] = at(forms.after, row)
    return rise


@inner
def revert(forms: Forms, lo: int, hi: int, values: Floats) -> None:
    """Put back the fixed vectors from ``lo`` to ``hi`` as they were."""
    for row in range(forms.first_row[lo], forms.first_row[hi]):
        values[forms.place[row]] = forms.before[row]


@inner
def point_gain(
    vectors: Vectors, r: int, n: int, points: Vectors, turn: int, worth: Floats
) -> float:
    """The most that a point of the region has gained on its ``worth``.

    It is -1 unless the gains far outweigh the losses: the points' sum must rise for sweeps to end.
    """
    gain = gains = losses = 0.0
    for p in range(points.first[turn], points.first[turn] + points.count[turn]):
        value, belief = -np.inf, at(points.offset, p)
        for k in range(vectors.first[r], vectors.first[r] + vectors.count[r]):
            sums, offset = 0.0, at(vectors.offset, k)
            for i in range(n):
                sums += at(vectors.values, offset + i) * max(at(points.values, belief + i), TRACE)
            value = max(value, sums)
        noise = 4 * ROUNDING * abs(value)
        gain = max(gain, value - worth[p] - noise)
        gains += max(value - worth[p], 0.0)
        losses += max(worth[p] - value - noise, 0.0)
    return gain if 4 * losses <= gains else -1.0
