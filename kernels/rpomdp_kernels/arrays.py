"""The named tuples of arrays that kernels take. Importing this module does not import Numba.

Every array is C-contiguous, writable and of the stated dtype, so that each kernel compiles once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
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
