"""An office's floor plan, with values, regions and a simulated run."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rpomdp.common.figures import worth
from rpomdp.errors import OptionError
from rpomdp.model.office_map import OfficeMap
from rpomdp.model.pomdp import POMDP
from rpomdp.plots.canvas import COLOURS, axes_for, legend, require
from rpomdp.policy.plan_wording import lacks_proof, other_agent
from rpomdp.policy.simulation import Simulation
from rpomdp.policy.solution import Solution
from rpomdp_kernels.arrays import Floats, Longs

_HALF = 0.4  # of a location's side
# The corners of a location, clockwise from the north-west. Rows count downwards.
_SQUARE = _HALF * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.15, 0.9, 256)))
_RUN = "#c8102e"
_OUTLINES = (COLOURS[4], COLOURS[3], COLOURS[2], COLOURS[1])
_MOST_DRAWN = 1000  # locations, past which the map is an image even in a vector format


def plot_office(
    model: POMDP,
    solution: Solution | None = None,
    *,
    regions: Iterable[int] = (),
    run: Simulation | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The floor plan of an office model. A location has a triangle for each of its four headings.

    Args:
        solution: Shade each state by its value when it is known. A plan's is the proved one.
        regions: Outline the states of these regions of the solution, by index.
        run: Draw the way that this simulation's first trial went.
    """
    require(model, POMDP)
    if (layout := model.layout) is None:
        raise OptionError("this model has no floor plan; rpomdp.office makes one that has")
    outlined = _chosen(model, solution, regions)
    places = layout.coordinates[:, ::-1].astype(float)
    visited = None if run is None else _visited(run, layout)
    columns, rows = places.max(axis=0) + 1
    ax = axes_for(ax, float(np.clip(6.6 * rows / columns, 1.2, 7)) + 0.7, 8)
    many, line = len(places) > _MOST_DRAWN, min(1.0, 25 / max(columns, rows))
    ax.add_collection(
        LineCollection(list(places[layout.joins]), colors="#999999", lw=5 * line, rasterized=many)
    )
    wedge = np.stack([0 * _SQUARE, _SQUARE, np.roll(_SQUARE, -1, axis=0)], axis=1)
    wedges = (places[:, None, None] + wedge).reshape(-1, 3, 2)
    floor = PolyCollection(wedges, edgecolors="white", lw=0.3 * line, zorder=2, rasterized=many)
    ax.add_collection(floor)
    if solution is None or lacks_proof(solution):
        floor.set_facecolor("#e4e4e4")
    else:
        floor.set(array=solution.state_values()[: len(wedges)], cmap=_SHADES)
        whose = "proved agent's " if other_agent(solution) else ""
        ax.figure.colorbar(
            floor, ax=ax, shrink=0.8, label=f"{whose}{worth(model.values)} of a known state"
        )
    rooms = places[[kind != "o" for kind in layout.kinds], None] + _SQUARE
    ax.add_collection(
        PolyCollection(rooms, fc="none", ec="black", lw=1.3 * line, zorder=3, rasterized=many)
    )
    marks: dict[str, Artist] = {
        "room": Patch(facecolor="none", edgecolor="black"),
        "goal": _mark(ax, places[layout.goal], "*", "#ffd400", 14),
    }
    for k, (region, states) in enumerate(outlined.items()):
        colour, inside = _OUTLINES[k % len(_OUTLINES)], wedges[states[states < len(wedges)]]
        ax.add_collection(PolyCollection(inside, fc="none", ec=colour, lw=1.8 * line, zorder=4))
        marks[f"region {region}"] = Patch(facecolor="none", edgecolor=colour, linewidth=1.8)
    if visited is not None:
        way = wedges[visited].mean(axis=1)
        marks["run"] = ax.plot(*way.T, ".-", color=_RUN, lw=1.4, ms=4, zorder=5)[0]
        marks["start"] = _mark(ax, way[0], "o", "white", 7)
        marks["end"] = _mark(ax, way[-1], "s", _RUN, 6)
    ax.set(xlim=(-0.6, columns - 0.4), ylim=(rows - 0.4, -0.6), aspect="equal")
    ax.set_axis_off()
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 6, "columnspacing": 1.2}
    legend(ax, list(marks.values()), list(marks), **below)
    return ax


def _chosen(model: POMDP, solution: Solution | None, regions: Iterable[int]) -> dict[int, Longs]:
    if not isinstance(regions, Iterable):
        raise OptionError(f"regions must be a list of indices, not {regions!r}")
    indices = list(regions)
    if solution is None:
        if indices:
            raise OptionError("regions are those of a solution, and none was given")
        return {}
    require(solution, Solution)
    solution.value_function.check_model(model)
    return {
        r: solution.regions[r].astype(np.int64)
        for r in map(solution.value_function.region_index, indices)
    }


def _visited(run: Simulation, layout: OfficeMap) -> Longs | None:
    """The first trial's states up to the end of its episode, if it has any."""
    require(run, Simulation)
    states, end = run.trace[:, 0], 4 * len(layout.kinds)
    if (states > end).any():
        raise OptionError("the run is of another model, with more states")
    return states[states < end] if (states < end).any() else None


def _mark(ax: Axes, place: Floats, shape: str, colour: str, size: float) -> Line2D:
    return ax.plot(*place, shape, mfc=colour, mec="black", mew=0.7, ms=size, zorder=6)[0]
