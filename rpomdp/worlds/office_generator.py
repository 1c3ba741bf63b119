"""Random office maps of any size."""

import heapq
import itertools
import math
import random
from numbers import Integral

from rpomdp.errors import OptionError
from rpomdp.model.office_map import STEPS

_ROOM_CHANCE = 0.2  # of a room on each free side of a corridor
_LOOP_CHANCE = 0.65  # of drawing a corridor that closes a loop

_Cell = tuple[int, int]


def generate_map(locations: int, seed: int = 0) -> str:
    """The text of a connected office with exactly this many locations.

    Corridors grow outwards along an unevenly spaced grid. Most close into loops, and rooms open
    off their sides. The model has ``4 * locations + 1`` states.
    """
    if not isinstance(locations, Integral) or locations < 2:
        raise OptionError(f"an office needs a whole number of locations from 2, not {locations!r}")
    floor = _FloorPlan(int(locations) - 1, random.Random(int(seed)))
    floor.grow()
    floor.add_goal()
    return floor.text()


class _FloorPlan:
    """A map being drawn. Cells are positions in the text, so neighbours are two apart."""

    def __init__(self, locations: int, rng: random.Random) -> None:
        self.chance = rng.random
        self.rows, self.columns = (self._lines(math.isqrt(locations) + 2) for _ in range(2))
        self.marks: dict[_Cell, str] = {(0, 0): "o"}
        self.wanted = locations - 1

    def _lines(self, count: int) -> set[int]:
        """Where corridors may run: 3 to 6 locations apart, on both sides of 0."""
        lines = {0}
        for side in (-2, 2):
            gaps = [side * (3 + int(4 * self.chance())) for _ in range(count)]
            lines.update(itertools.accumulate(gaps))
        return lines

    def grow(self) -> None:
        """Draw corridors, roughly the nearest to the centre first, until no location is left."""
        pending = [(self.chance(), (0, 0), step) for step in STEPS]
        heapq.heapify(pending)
        decided = set()
        while self.wanted:
            _, junction, step = heapq.heappop(pending)
            path = [_moved(junction, step)]
            while path[-1][0] not in self.rows or path[-1][1] not in self.columns:
                path.append(_moved(path[-1], step))
            end = path[-1]
            if (end, junction) in decided:
                continue
            decided.add((junction, end))
            if end not in self.marks:
                for onward in STEPS:
                    heapq.heappush(pending, (math.hypot(*end) * (1 + self.chance()), end, onward))
            elif self.chance() > _LOOP_CHANCE:
                continue
            self._draw_corridor([junction, *path[:-1]], step)

    def _draw_corridor(self, cells: list[_Cell], step: _Cell) -> None:
        for index, cell in enumerate(cells):
            for side in ((step[1], step[0]), (-step[1], -step[0])) if index else ():
                free = _moved(cell, side) not in self.marks
                if self.wanted and free and self.chance() < _ROOM_CHANCE:
                    self._join(cell, side, "R")
            if not self.wanted:
                return
            self._join(cell, step, "o")

    def _join(self, cell: _Cell, step: _Cell, kind: str) -> None:
        self.marks[cell[0] + step[0], cell[1] + step[1]] = "|" if step[0] else "-"
        if _moved(cell, step) not in self.marks:
            self.marks[_moved(cell, step)] = kind
            self.wanted -= 1

    def add_goal(self) -> None:
        """Open the goal room off a corridor, anywhere there is space."""
        doors = [
            (cell, step)
            for cell, mark in self.marks.items()
            if mark == "o"
            for step in STEPS
            if _moved(cell, step) not in self.marks
        ]
        self._join(*doors[int(len(doors) * self.chance())], "G")

    def text(self) -> str:
        """The map as lines of text."""
        rows, columns = zip(*self.marks, strict=True)
        top, left = min(rows), min(columns)
        width = max(columns) - left + 1
        lines = [[" "] * width for _ in range(top, max(rows) + 1)]
        for (row, column), mark in self.marks.items():
            lines[row - top][column - left] = mark
        return "".join("".join(line).rstrip() + "\n" for line in lines)


def _moved(cell: _Cell, step: _Cell) -> _Cell:
    return cell[0] + 2 * step[0], cell[1] + 2 * step[1]
