"""Following up the loss of some choices, at a cost in proportion to what else is lost.

A fixed point that is found by whole passes over a model may lose one state in each, as along a
corridor. Between passes, this looks only near the states that have just lost a choice, for a small
set that no choice leaves, and drops the choices that enter it (compare Chatterjee and Henzinger's
search for end components).
"""

import math
from collections.abc import Callable

import numpy as np

from rpomdp.common.rows import Rows, starts_of
from rpomdp.regions.systems import owners
from rpomdp_kernels.arrays import Bools, Longs

Check = Callable[[], None]  # raises if the work should end

_PLAIN_PASSES = 2  # most models need no more, and a pass in NumPy is cheaper than this
_WIDEST = 16  # times the root of the transitions: larger sets are few enough to take a pass each
_PASS_COST = 8  # transitions that a pass handles while Python looks at one
_MISSES = 4  # searches that may fail for each that finds a set


class Peeling:
    """``owner`` is by choice, and rising. ``kept`` flags the choices that are left.

    A set that holds one of the ``anchors`` is dropped only if it is a state with no choice.
    """

    def __init__(self, owner: Longs, moves: Rows, kept: Bools, anchors: Bools) -> None:
        states, self.kept = len(anchors), kept.copy()
        left = np.bincount(owner[kept], minlength=states)
        entering = np.bincount(moves.column, minlength=states)
        self._empty: list[int] = np.flatnonzero((left == 0) & (entering > 0)).tolist()
        self._touched: list[int] = np.unique(owner[~kept & (left > 0)[owner]]).tolist()
        # Python reads single numbers from these views several times faster than from arrays.
        self._kept, self._left, self._anchors = self.kept.data, left.data, anchors.data
        self._owner, self._start, self._target = owner.data, moves.start.data, moves.column.data
        self._first = np.searchsorted(owner, np.arange(states + 1)).data
        self._into = owners(moves.start)[np.argsort(moves.column, kind="stable")].data
        self._into_start, self._sealed = starts_of(entering).data, bytearray(states)

    def peel(self, reach: int, check: Check) -> Bools:
        """Look for sets of up to ``reach`` transitions, for as long as that pays."""
        credit = reach + len(self._target) // _PASS_COST
        while self._empty or (self._touched and reach > 0 and credit > 0):
            check()
            if self._empty:
                self._seal({self._empty.pop()})
            elif not self._sealed[state := self._touched.pop()]:
                closed = self._closure(state, reach)
                credit += _MISSES * reach if closed else -reach
                self._seal(closed)
        return self.kept

    def _closure(self, state: int, reach: int) -> set[int]:
        """All that a state can lead to; nothing if that is too much, or holds an anchor."""
        found, pending = {state}, [state]
        while pending:
            if self._anchors[state := pending.pop()]:
                return set()
            for choice in range(self._first[state], self._first[state + 1]):
                if self._kept[choice]:
                    targets = self._target[self._start[choice] : self._start[choice + 1]]
                    if (reach := reach - len(targets)) < 0:
                        return set()
                    pending += (new := set(targets) - found)
                    found |= new
        return found

    def _seal(self, closed: set[int]) -> None:
        for state in closed:
            self._sealed[state] = True
            for choice in self._into[self._into_start[state] : self._into_start[state + 1]]:
                if self._kept[choice] and (source := self._owner[choice]) not in closed:
                    self._kept[choice] = False
                    self._left[source] -= 1
                    (self._touched if self._left[source] else self._empty).append(source)


def after_pass(
    passes: int, owner: Longs, moves: Rows, kept: Bools, anchors: Bools, check: Check
) -> Bools:
    """The choices that are left. The more ``passes`` there have been, the further it looks."""
    if passes <= _PLAIN_PASSES:
        return kept
    reach = min(4**passes, _WIDEST * math.isqrt(len(moves.column)))
    return Peeling(owner, moves, kept, anchors).peel(reach, check)
