"""Office floor plans, read from text maps."""

import re
from dataclasses import dataclass

import numpy as np

from rpomdp.errors import FormatError
from rpomdp_kernels.arrays import Ints

# The (row, column) step of each heading: north, east, south, west.
STEPS = ((-1, 0), (0, 1), (1, 0), (0, -1))
SYMBOLS = "oRG-|"

_Cell = tuple[int, int]


@dataclass(frozen=True, eq=False, repr=False)
class OfficeMap:
    """A floor plan. Locations are numbered in reading order.

    Attributes:
        coordinates: ``[location, 2]``, the row and column on the grid, from the top left.
        kinds: One letter for each location: ``o`` corridor, ``R`` room, ``G`` the goal room.
        neighbours: ``[location, heading]``, the location joined to the north, east, south and
            west, or -1 at a wall.
        goal: The goal room's location.
    """

    coordinates: Ints
    kinds: str
    neighbours: Ints
    goal: int

    @property
    def joins(self) -> Ints:
        """``[join, 2]``, each pair of joined locations once."""
        here, heading = np.nonzero(self.neighbours > np.arange(len(self.kinds))[:, None])
        return np.column_stack([here, self.neighbours[here, heading]]).astype(np.int32)

    @property
    def goal_state(self) -> int:
        """The state that pays: in the goal room, facing away from its door."""
        door = int(self.neighbours[self.goal].argmax())
        return 4 * self.goal + (door + 2) % 4

    def __repr__(self) -> str:
        rows, columns = self.coordinates.max(axis=0) + 1
        return f"<OfficeMap: {len(self.kinds)} locations on a {rows} x {columns} grid>"


def parse_map(text: str, source: str = "map") -> OfficeMap:
    """Read a map. Tab stops are 8 columns apart, or 4 or 2 if only that lines the map up."""
    lines = [line.partition("#")[0] for line in text.lstrip("\ufeff").rstrip("\x1a").splitlines()]
    faults = []
    for width in (8, 4, 2) if "\t" in text else (8,):
        try:
            return _parse([line.expandtabs(width) for line in lines], source)
        except FormatError as fault:
            faults.append(fault)
    raise faults[0]


def _parse(lines: list[str], source: str) -> OfficeMap:
    def fault(cell: _Cell, cause: str) -> FormatError:
        return FormatError(f"{source}, line {cell[0] + 1}, column {cell[1] + 1}: {cause}")

    marks: dict[_Cell, str] = {}
    for row, line in enumerate(lines):
        for found in re.finditer(r"\S", line):
            if found[0] not in SYMBOLS:
                raise fault(
                    (row, found.start()),
                    f"unknown symbol {found[0]!r}; a map has o (corridor), R (room), G (goal), "
                    "and - and | to join them",
                )
            marks[row, found.start()] = found[0]
    cells = [cell for cell, mark in marks.items() if mark in "oRG"]
    number = {cell: index for index, cell in enumerate(cells)}
    kinds = "".join(marks[cell] for cell in cells)

    neighbours = [[-1] * 4 for _ in cells]
    for (row, column), mark in marks.items():
        if mark in "-|":
            heading = 1 if mark == "-" else 2
            down, right = STEPS[heading]
            before = number.get((row - down, column - right))
            after = number.get((row + down, column + right))
            if before is None or after is None:
                sides = "left and right of" if mark == "-" else "above and below"
                raise fault((row, column), f"{mark!r} needs a location directly {sides} it")
            neighbours[before][heading] = after
            neighbours[after][(heading + 2) % 4] = before

    goal = kinds.find("G")
    if goal < 0:
        raise FormatError(f"{source}: there is no goal; mark one room with G")
    if kinds.count("G") > 1:
        raise fault(cells[kinds.index("G", goal + 1)], "a second goal; a map has one G")
    if (doors := 4 - neighbours[goal].count(-1)) != 1:
        raise fault(cells[goal], f"the goal room has {doors} doors, and needs exactly one")
    if (stray := _first_cut_off(neighbours, goal)) is not None:
        raise fault(cells[stray], "no path joins this location to the goal")

    positions = np.array(cells, np.int32)
    coordinates = (positions - positions.min(axis=0)) // 2
    return OfficeMap(coordinates, kinds, np.array(neighbours, np.int32), goal)


def _first_cut_off(neighbours: list[list[int]], goal: int) -> int | None:
    reached, frontier = {-1, goal}, [goal]
    while frontier:
        for location in neighbours[frontier.pop()]:
            if location not in reached:
                reached.add(location)
                frontier.append(location)
    return next((i for i in range(len(neighbours)) if i not in reached), None)
