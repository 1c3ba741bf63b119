"""Clearing out a growing array in place."""

import numpy as np

from rpomdp.common.growing import GrowingArray
from rpomdp_kernels.arrays import Longs
from rpomdp_kernels.controller.nodes import move


def slide(items: GrowingArray, starts: Longs, lengths: Longs) -> None:
    """Keep only these rising stretches, end to end."""
    words: np.ndarray = items.array.view(np.int32 if items.array.itemsize == 4 else np.float64)
    move(words, starts, lengths, words)
    items.truncate(int(lengths.sum()))
