"""What the generators share: a check on size, moves on a grid, and Poisson counts."""

from typing import TYPE_CHECKING

import numpy as np

from rpomdp.common import limits
from rpomdp.common.rows import Indices
from rpomdp.errors import OptionError
from rpomdp_kernels.arrays import Bools, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Each move's change in (x, y), clockwise.
MOVES = {"north": (0, 1), "east": (1, 0), "south": (0, -1), "west": (-1, 0)}
# An exponent may be cut to this for `check_size`, since the model is then refused anyway.
LARGEST_EXPONENT = 64


def check_size(entries: int, world: str, arguments: str) -> None:
    """Refuse a model whose largest table may have more ``entries`` than a file's may."""
    if entries > limits.ENTRIES:
        raise OptionError(
            f"this {world} is too large: one of its tables could need over {limits.ENTRIES:,} "
            f"entries; lower {arguments}"
        )


def certain(targets: Indices) -> "csr_array":
    """The transitions that take each state to its target."""
    from scipy.sparse import csr_array

    states = np.arange(len(targets))
    return csr_array((np.ones(len(states)), (states, targets)), shape=(len(states), len(states)))


def neighbours(free: Bools) -> Indices:
    """``[move, cell]``: where each move leads. Free cells are numbered by x and then by y.

    A move that is blocked leads to the cell itself.
    """
    x, y = np.nonzero(free)
    cells = np.arange(len(x))
    numbers = np.full(np.add(free.shape, 2), -1)  # with a wall all round
    numbers[x + 1, y + 1] = cells
    beside = np.array([numbers[x + 1 + dx, y + 1 + dy] for dx, dy in MOVES.values()])
    return np.where(beside < 0, cells, beside)


def poisson(counts: Indices, mean: float | Floats) -> Floats:
    """The chance of each count. ``scipy.stats`` takes longer to import than most worlds to make."""
    from scipy.special import gammaln, xlogy

    return np.exp(xlogy(counts, mean) - gammaln(counts + 1) - mean)
