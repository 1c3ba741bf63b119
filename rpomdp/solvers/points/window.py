"""A window that slides along very many regions, best first.

Work on a region is wasted until the better ones that it leads to have settled.
"""

from rpomdp_kernels.arrays import Longs

_NARROWEST_WINDOW = 2000  # regions: each move copies all the vectors, and must do enough to pay
WINDOW_ROUNDS = 6  # at most in one place, which need not settle: the next overlaps half of it


class Window:
    def __init__(self, order: Longs) -> None:
        self._order, self._front = order, 0
        self._width = max(_NARROWEST_WINDOW, int(20 * len(order) ** 0.5))
        self._quiet = True  # whether this pass has gained nothing so far

    @property
    def is_needed(self) -> bool:
        return len(self._order) >= 2 * self._width

    @property
    def regions(self) -> Longs:
        return self._order[self._front : self._front + self._width]

    def slide(self, quiet: bool) -> bool:
        """Move on, told if nothing was gained here. Returns whether a whole pass ended so."""
        self._quiet &= quiet
        if self._front + self._width < len(self._order):
            self._front += self._width // 2
            return False
        settled, self._front, self._quiet = self._quiet, 0, True
        return settled
