"""An array that grows at its end, without being copied each time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEADROOM = 1.125  # small, since growing rarely copies and what is reserved is resident


class GrowingArray:
    """``rewrites`` counts the changes other than appending, so that a copy elsewhere knows whether
    the new tail is all that it lacks."""

    def __init__(self, items: NDArray[Any]) -> None:
        self._buffer, self._size, self.rewrites = np.array(items), len(items), 0

    def __reduce__(self) -> tuple[type, tuple[NDArray[Any]]]:
        return GrowingArray, (self.array,)

    def __len__(self) -> int:
        return self._size

    @property
    def array(self) -> NDArray[Any]:
        return self._buffer[: self._size]

    def reserve(self, more: int) -> None:
        if self._size + more > len(self._buffer):
            size = int(_HEADROOM * (self._size + more))
            try:
                self._buffer.resize(size)  # the system moves the pages
            except ValueError:  # something still refers to the buffer
                self._buffer = np.concatenate(
                    [self.array, np.empty(size - self._size, self._buffer.dtype)]
                )

    def append(self, items: NDArray[Any]) -> None:
        self.reserve(len(items))
        self._buffer[self._size : self._size + len(items)] = items
        self._size += len(items)

    def truncate(self, size: int, rewritten: bool = True) -> None:
        """Keep the first items. They were ``rewritten``, unless this only undoes an append."""
        self._size, self.rewrites = size, self.rewrites + rewritten
