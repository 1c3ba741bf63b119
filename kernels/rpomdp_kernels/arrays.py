"""The named tuples of arrays that kernels take. Importing this module does not import Numba.

Every array is C-contiguous, writable and of the stated dtype, so that each kernel compiles once.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Matrix = Annotated[Floats, 2]  # the number of dimensions, where it is not 1
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]


class Dynamics(NamedTuple):
    """P(s', o | s, a), stored sparsely. No stored probability is zero.

    The transitions of action ``a`` in state ``s`` are the entries ``k`` from
    ``row_start[a * S + s]`` up to the next row's start, by rising ``target``. Entry ``k`` emits
    observations by row ``sensor[k]`` of a second table, by rising ``observation``. That table
    holds each distinct row once, whether or not observations depend on the previous state.
    """

    row_start: Longs
    target: Ints
    probability: Floats
    sensor: Ints
    sensor_start: Longs
    observation: Ints
    likelihood: Floats


class OutcomeRewards(NamedTuple):
    """R(s, a, s', o) for the possible outcomes of a `Dynamics`.

    Its transition ``k`` pays ``base[k]``. Where the observation matters, it also pays the
    ``amount`` that row ``extra[k]`` of a second table lists for it, by rising ``observation``.
    That table holds each distinct row once, without its zeros.
    """

    base: Floats
    extra: Ints  # NO_EXTRA where the observation does not matter; empty if it never does
    extra_start: Longs
    observation: Ints
    amount: Floats


class Regions(NamedTuple):
    """A region system, both ways round.

    Region ``r`` holds ``state[start[r]:start[r + 1]]``, rising. State ``s`` lies in the regions
    ``holder[holder_start[s]:holder_start[s + 1]]``, rising, at the local indices ``position``.
    """

    start: Longs
    state: Ints
    holder_start: Longs
    holder: Ints
    position: Ints


class Table(NamedTuple):
    """P(s', (o, R') | s, a) of the region-observable model, laid out for vector instructions.

    A *block* ``r * actions + a`` is one action in one source region. Its possible observations
    are *lanes*, in *panels* of eight that report the same target region. A *cell* is one next
    state in one panel. Local state ``i`` of a block is line ``source_start[r] * actions + a * n +
    i``. Each entry of a line adds ``weight`` times a shared *pattern* of eight likelihoods to a
    cell. Cells and panels are numbered from the start of their block.
    """

    actions: int
    discount: float
    source_start: Longs
    target_start: Longs
    reward: Floats  # by line
    entry_start: Longs  # by line
    entry_cell: Ints
    entry_pattern: Ints
    entry_weight: Floats
    patterns: Floats
    panel_start: Longs  # by block
    panel_target: Ints
    panel_cell: Longs  # by panel: where its cells start
    cell_panel: Ints
    cell_state: Ints  # local to the panel's target
    lane_observation: Ints  # -1 in spare lanes; empty if proportional observations were merged


class Vectors(NamedTuple):
    """A set of vectors for each region, each as long as its region.

    Region ``r`` owns ``count[r]`` slots from ``first[r]``. Slot ``k`` is the vector that starts at
    ``values[offset[k]]``, and begins with ``action[k]``.
    """

    first: Longs
    count: Longs  # type: ignore[assignment]
    offset: Longs
    action: Ints
    values: Floats


class Roots(NamedTuple):
    """The beliefs whose weighted mean value is wanted, each sparse within one region."""

    region: Ints
    start: Longs
    state: Ints
    mass: Floats


class Scratch(NamedTuple):
    """Work space for the successors of one belief under one action."""

    used: Longs  # how many cells and panels are live
    slot: Ints  # by cell: where its masses are, or -1
    cell: Ints  # by slot
    mass: Floats  # by slot and lane
    panels: Ints  # the live panels
    size: Ints  # by panel: how many live cells
    live: Ints  # (offset in mass, local state) of each panel's live cells, from its first cell
    best: Floats  # by panel and lane: the best score
    winner: Floats  # by panel and lane: the slot of the vector with that score
    choice: Longs  # by panel and lane: the slots that a backup combines
    states: Ints  # a sparse belief
    weights: Floats


class Control(NamedTuple):
    """How long kernels are stopped, and where they send the LPs that they cannot settle."""

    stop: Longs  # non-zero: return soon
    pivots: int  # allowed for each coordinate of an LP; 0 sends every LP to the fallback
    fallback: int  # address of void f(candidates*, m, tiles*, k, d, beliefs*, mixtures*)
    lps: Longs  # how many were settled by the kernel, and how many were sent to the fallback


LANES = 8
NO_EXTRA = -1
UNAVAILABLE = -1e200  # Q of an action that only repeats its stand-in: below any value, yet finite
STOPPED = -1
NO_ROOM = -2
ROUNDING = 2.0**-48  # the relative difference under which two computed values count as equal
