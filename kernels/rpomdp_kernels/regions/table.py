"""Where things lie in a `Table`."""

from rpomdp_kernels.arrays import LANES, Table
from rpomdp_kernels.compiling.jit import inline
from rpomdp_kernels.compiling.simd import at


@inline
def source_size(table: Table, region: int) -> int:
    return at(table.source_start, region + 1) - at(table.source_start, region)


@inline
def first_line(table: Table, region: int, action: int) -> int:
    return at(table.source_start, region) * table.actions + action * source_size(table, region)


@inline
def lane_count(table: Table, block: int) -> int:
    return (at(table.panel_start, block + 1) - at(table.panel_start, block)) * LANES


@inline
def live_cells(table: Table, block: int, panel: int) -> int:
    """Where a panel's live cells start in ``scratch.live``."""
    first = at(table.panel_start, block)
    return 2 * (at(table.panel_cell, first + panel) - at(table.panel_cell, first))
