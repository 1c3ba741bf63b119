"""The oracle's rule (Section 6.4)."""

from rpomdp_kernels.arrays import Dynamics, Floats, Ints, Regions
from rpomdp_kernels.compiling.jit import inner

TIE = 1e-12  # supports this close, relatively, differ only by the order of their sums


@inner
def oracle_rule(
    dynamics: Dynamics,
    regions: Regions,
    row: int,
    joint: Floats,
    columns: int,
    place: Ints,
    support: Floats,
    chosen: Ints,
) -> None:
    """The region that the oracle reports for each outcome of one row of the transitions.

    ``joint[e * columns + c]`` is P(s', o | s, a) for the row's entry e and some observation c.
    ``chosen`` gets, in the same layout, the index into ``regions.holder`` of the first region that
    holds s' and supports P(., o | s, a) best. ``place`` is all -1, by region, and is left so.
    ``support`` needs room for ``columns`` numbers for each holder of each entry, and one more.
    """
    lo, hi = dynamics.row_start[row], dynamics.row_start[row + 1]
    holder, holder_start = regions.holder, regions.holder_start
    best = support[:columns]
    end = columns
    for k in range(lo, hi):  # how far each region supports P(., o | s, a)
        s = dynamics.target[k]
        mass = joint[(k - lo) * columns :]
        for h in range(holder_start[s], holder_start[s + 1]):
            if place[holder[h]] < 0:
                place[holder[h]] = end
                for c in range(columns):
                    support[end + c] = 0.0
                end += columns
            sums = support[place[holder[h]] :]
            for c in range(columns):
                sums[c] += mass[c]
    for k in range(lo, hi):  # of the regions that hold s', the first with the most support
        s = dynamics.target[k]
        out = chosen[(k - lo) * columns :]
        for c in range(columns):
            best[c] = 0.0
        for h in range(holder_start[s], holder_start[s + 1]):
            sums = support[place[holder[h]] :]
            for c in range(columns):
                best[c] = max(best[c], sums[c])
        for h in range(holder_start[s + 1] - 1, holder_start[s] - 1, -1):
            sums = support[place[holder[h]] :]
            for c in range(columns):
                out[c] = h if sums[c] >= best[c] * (1.0 - TIE) else out[c]
    for k in range(lo, hi):
        s = dynamics.target[k]
        for h in range(holder_start[s], holder_start[s + 1]):
            place[holder[h]] = -1
