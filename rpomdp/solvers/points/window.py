"""A window that slides along very many regions, best first.

Work on a region is wasted until the better ones that it leads to have settled. Values travel a few
steps of the model in a round, so that is how far the window moves, however many regions it makes.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpomdp_kernels.arrays import Longs

FEWEST_REGIONS = 2000  # with fewer, all are swept at once
_LEAST_MOVE = 64  # regions: a round must do enough to pay for itself
_DEPTH = 2.5  # steps of the model in one move: fewer make more rounds, and no better ones
_ROUNDS = 12  # that a region stays in the window for: with 8, a second pass is needed


class Window:
    """``parent`` is each region's likeliest successor among those before it in ``order``, or -1."""

    def __init__(self, order: Longs, parent: Longs) -> None:
        self._order, places = order, np.arange(len(order))
        place = np.zeros(len(order) + 1, np.int64)  # the last is for having no parent
        place[order] = places
        stride = places - place[parent[order]]  # one step of the model, in places
        edges, move = [0], _LEAST_MOVE
        while edges[-1] < len(order):
            near = np.sort(stride[edges[-1] : edges[-1] + move])
            move = max(_LEAST_MOVE, int(_DEPTH * near[len(near) // 2]))
            edges.append(edges[-1] + move)
        self._edges = np.minimum(edges, len(order))
        self._moves = 0  # in this pass

    def slide(self, due: Callable[[Longs], NDArray[np.bool_]]) -> tuple[Longs, Longs] | None:
        """Move on to the next place where some regions are ``due``.

        Returns the window's regions and those of them, or None at the end of a pass.
        """
        self._moves += 1
        regions = self._between(self._moves - _ROUNDS, self._moves)
        while not (marks := due(regions)).any():
            ahead = self._between(self._moves, self._moves + _ROUNDS)
            if not len(ahead):
                self._moves = 0
                return None
            if (marks := due(ahead)).any():
                first = self._edges[self._moves] + marks.argmax()
                self._moves = int(np.searchsorted(self._edges, first, side="right"))
                regions = self._between(self._moves - _ROUNDS, self._moves)
            else:
                self._moves, regions = self._moves + _ROUNDS, regions[:0]
        return regions, regions[marks]

    def _between(self, lo: int, hi: int) -> Longs:
        last = len(self._edges) - 1
        return self._order[self._edges[min(max(lo, 0), last)] : self._edges[min(hi, last)]]
