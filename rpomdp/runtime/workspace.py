"""One worker's arrays, made once and reused by every kernel call."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from rpomdp.runtime import highs
from rpomdp.runtime.memory import Memory
from rpomdp_kernels.arrays import LANES, NO_ROOM, STOPPED, Control, Floats, Longs, Scratch, Table

Item = TypeVar("Item")
Outcome = TypeVar("Outcome", bound=tuple[Any, ...])
PIVOTS = 12  # for each coordinate, before an LP goes to HiGHS


class Stopped(Exception):
    """The run was halted, and the step in hand is given up."""


def aligned(size: int) -> Floats:
    """An uninitialised array that starts on a cache line."""
    spare = np.empty(size + LANES)
    skip = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[skip : skip + size]


def new_scratch(table: Table) -> Scratch:
    """Work space for any block of the table. The last eight masses are zeros, and stay so."""
    panels = int(np.diff(table.panel_start).max())
    cells = int(np.diff(table.panel_cell[table.panel_start]).max())
    states = int(np.diff(table.source_start).max())
    mass = aligned(max(cells * LANES, states + -states % LANES) + LANES)
    mass[-LANES:] = 0.0
    return Scratch(
        used=np.zeros(2, np.int64),
        slot=np.full(cells, -1, np.int32),
        cell=np.empty(cells, np.int32),
        mass=mass,
        panels=np.empty(panels + 1, np.int32),
        size=np.zeros(panels, np.int32),
        live=np.empty(2 * cells, np.int32),
        best=aligned(panels * LANES),
        winner=aligned(panels * LANES),
        choice=np.empty(panels * LANES, np.int64),
        states=np.empty(states + 1, np.int32),
        weights=np.empty(states + 1),
    )


class Workspace:
    """``sharers`` is the number of workspaces that draw on the same memory."""

    def __init__(self, stop: Longs, memory: Memory, sharers: int) -> None:
        self.stop, self.memory, self.sharers = stop, memory, sharers
        self.lps = np.zeros(16, np.int64)[:2]  # alone on its cache line
        self.heap = np.empty(0)
        self._kept: dict[Hashable, tuple[object, Any]] = {}
        self._buffers: dict[str, np.ndarray] = {}

    def buffer(self, name: str, size: int, dtype: type[np.generic]) -> np.ndarray:
        """An uninitialised array that the next job gets too, for results of unknown length.

        New ones that are only partly written would in time make the whole heap resident.
        """
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers[name] = np.empty(2 * size, dtype)
        return self._buffers[name][:size]

    def control(self, lp: str) -> Control:
        highs.heed(self.stop)
        return Control(self.stop, 0 if lp == "highs" else PIVOTS, highs.ADDRESS, self.lps)

    def keep(self, name: Hashable, owner: object, make: Callable[[], Item]) -> Item:
        """What ``make`` gave for this name, made again whenever the owner is another object."""
        if name not in self._kept or self._kept[name][0] is not owner:
            self._kept.pop(name, None)
            self._kept[name] = owner, make()
        item: Item = self._kept[name][1]
        return item

    def scratch(self, table: Table) -> Scratch:
        return self.keep("scratch", table, lambda: new_scratch(table))

    def with_heap(self, what: str, call: Callable[[Floats], Outcome], least: int = 0) -> Outcome:
        """Call a kernel whose first result is a status, with a larger heap until it has room."""
        size = max(2**18, 2 * least)
        while True:
            if len(self.heap) < size:
                self.heap = np.empty(0)
                self.memory.require(8 * size * self.sharers, what)
                self.heap = aligned(size + -size % LANES)
            counted = self.lps.tolist()
            outcome = call(self.heap)
            if outcome[0] < STOPPED:  # the work will be done again, and should count once
                self.lps[:] = counted
            if outcome[0] == STOPPED:
                raise Stopped
            if outcome[0] != NO_ROOM:
                return outcome
            roomy = min(16 * len(self.heap), self.memory.spare() // (16 * self.sharers))
            size = max(2 * len(self.heap), roomy)

    def check(self) -> None:
        if self.stop[0]:
            raise Stopped
