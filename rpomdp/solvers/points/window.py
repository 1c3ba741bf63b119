"""A window that slides along very many regions, best first.

Work on a region is wasted until the better ones that it leads to have settled.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import Longs

_NARROWEST = 1000  # regions: a round must do enough to pay for sharing it out
_WIDTH = 16  # times the root of the regions: on a plane, a band 10 to 20 steps deep
_ROUNDS = 12  # that a region stays in the window for


class Window:
    def __init__(self, order: Longs) -> None:
        self._order = order
        self._width = max(_NARROWEST, int(_WIDTH * len(order) ** 0.5))
        self._end = 0  # of the window, in the order; zero between passes

    @property
    def is_needed(self) -> bool:
        return len(self._order) >= 2 * self._width

    def slide(self, due: Callable[[Longs], NDArray[np.bool_]]) -> tuple[Longs, Longs] | None:
        """Move on to the next place where some regions are ``due``.

        Returns the window's regions and those of them, or None at the end of a pass.
        """
        while True:
            self._end += self._width // _ROUNDS
            regions = self._order[max(self._end - self._width, 0) : self._end]
            if not len(regions):
                self._end = 0
                return None
            if (marks := due(regions)).any():
                return regions, regions[marks]
            self._end = self._next_due(due)

    def _next_due(self, due: Callable[[Longs], NDArray[np.bool_]]) -> int:
        """The place of the first region beyond the window that is due, or one far past the end."""
        for lo in range(self._end, len(self._order), self._width):
            if (marks := due(self._order[lo : lo + self._width])).any():
                return lo + int(marks.argmax())
        return len(self._order) + self._width
