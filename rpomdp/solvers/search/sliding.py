"""Clearing out a growing array in place."""

import numpy as np

from rpomdp.common.growing import GrowingArray
from rpomdp_kernels.arrays import Longs
from rpomdp_kernels.controller.nodes import move, move_ints


def slide(items: GrowingArray, starts: Longs, lengths: Longs) -> None:
    """Keep only these rising stretches, end to end."""
    if items.array.itemsize == 4:
        move_ints(items.array.view(np.int32), starts, lengths, items.array.view(np.int32))
    else:
        move(items.array.view(np.float64), starts, lengths, items.array.view(np.float64))
    items.truncate(int(lengths.sum()))
