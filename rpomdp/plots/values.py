"""The value function of a model with two or three states."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from rpomdp.common.figures import worth
from rpomdp.errors import OptionError
from rpomdp.formats.policies.vectors import is_regional
from rpomdp.plots.canvas import AS_TEXT, COLOURS, axes_for, legend, require, short
from rpomdp.policy.plan_wording import lacks_proof, other_agent
from rpomdp.policy.solution import Solution
from rpomdp_kernels.arrays import Floats, Ints

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
_MOST_LINES = 60  # vectors that are also drawn where they are not the best
_DIVISIONS = 48  # of a side of the triangle, for contours


def plot_values(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """The value of every belief, coloured by the action of its best vector.

    Two states give a line for each vector. Three give a triangle of beliefs, cut into each
    vector's cell, with contours of the value. A finite horizon is drawn at its first step.
    """
    require(solution, Solution)
    model = solution.model
    if model.n_states not in (2, 3):
        raise OptionError(f"a value function is drawn for 2 or 3 states, not {model.n_states:,}")
    if len(solution.regions) > 1 or is_regional(solution):
        raise OptionError("a value function is drawn for one region, and this solution has several")
    if lacks_proof(solution):
        raise OptionError("this plan has no proved values to draw yet; plan for longer")
    vectors, first = np.unique(solution.vectors(), axis=0, return_index=True)
    cells = [_cell(model.sign * vectors, k) for k in range(len(vectors))]
    best = [k for k, cell in enumerate(cells) if len(cell) >= model.n_states]
    vectors, cells = vectors[best], [cells[k] for k in best]
    used, shade = np.unique(solution.vector_actions()[first[best]], return_inverse=True)
    colours = [COLOURS[k % len(COLOURS)] for k in shade]
    draw, height = (_lines, 3.8) if model.n_states == 2 else (_triangle, 4.6)
    ax = axes_for(ax, height)
    opacity = draw(ax, solution, vectors, cells, colours)
    patches = [Patch(color=COLOURS[k % len(COLOURS)], alpha=opacity) for k in range(len(used))]
    names = [short(model.action_names[action]) for action in used]
    title = "proved agent's action" if other_agent(solution) else "action"
    legend(ax, patches, names, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _cell(vectors: Floats, k: int) -> Floats:
    """The corners, in order, of the beliefs at which vector ``k`` is the highest."""
    corners, leads = np.eye(vectors.shape[1]), vectors[k] - vectors
    while len(corners) and len(leads):
        margins = leads @ corners.T
        worst = margins.min(axis=1)
        if worst.min() >= 0:
            break
        margin, kept = margins[worst.argmin()], []
        for i, j in zip(range(len(corners)), np.roll(range(len(corners)), -1), strict=True):
            if margin[i] >= 0:
                kept.append(corners[i])
            if np.sign(margin[i]) * np.sign(margin[j]) < 0 and (len(corners) > 2 or i < j):
                kept.append(
                    corners[i] + (corners[j] - corners[i]) * margin[i] / (margin[i] - margin[j])
                )
        cutting = worst < 0
        cutting[worst.argmin()] = False
        corners, leads = np.array(kept), leads[cutting]
    return corners


def _lines(
    ax: Axes, solution: Solution, vectors: Floats, cells: list[Floats], colours: list[str]
) -> float:
    model = solution.model
    if len(vectors) <= _MOST_LINES:
        whole = [np.column_stack([[0, 1], vector]) for vector in vectors]
        ax.add_collection(LineCollection(whole, colors=colours, linewidths=0.7, alpha=0.35))
    pieces = [np.column_stack([c[:, 1], c @ v]) for c, v in zip(cells, vectors, strict=True)]
    ax.add_collection(LineCollection(pieces, colors=colours, linewidths=2.5, capstyle="round"))
    heights = np.concatenate(pieces)[:, 1]
    room = 0.15 * (np.ptp(heights) or abs(heights[0]) or 1)
    ax.set(
        xlim=(0, 1), ylim=(heights.min() - room, heights.max() + room), ylabel=worth(model.values)
    )
    low, high = map(short, model.state_names)
    ax.set_xlabel(f"probability of state {high}, not {low}", **AS_TEXT)
    return 1.0


def _triangle(
    ax: Axes, solution: Solution, vectors: Floats, cells: list[Floats], colours: list[str]
) -> float:
    model, opacity = solution.model, 0.45
    shapes = [cell @ _CORNERS for cell in cells]
    ax.add_collection(
        PolyCollection(shapes, facecolors=colours, edgecolors="white", lw=0.5, alpha=opacity)
    )
    beliefs = _grid() / _DIVISIONS
    values = model.sign * (model.sign * beliefs @ vectors.T).max(axis=1)
    if np.ptp(values) > 1e-9 * np.abs(values).max():
        mesh = Triangulation(*(beliefs @ _CORNERS).T)
        ax.clabel(ax.tricontour(mesh, values, 6, colors="#222222", linewidths=0.6), fontsize=8)
    for corner, name, value in zip(
        _CORNERS, model.state_names, solution.state_values(), strict=True
    ):
        top = corner[1] > 0
        ax.annotate(
            f"state {short(name)}\n{worth(model.values)} {value:.4g}",
            tuple(corner),
            (0, 5 if top else -5),
            textcoords="offset points",
            ha="center",
            va="bottom" if top else "top",
            **AS_TEXT,
        )
    ax.set(xlim=(-0.15, 1.15), ylim=(-0.12, 0.99), aspect="equal")
    ax.set_axis_off()
    return opacity


def _grid() -> Ints:
    """All triples of whole numbers that add up to the number of divisions."""
    low, high = np.triu_indices(_DIVISIONS + 1)
    return np.column_stack([low, high - low, _DIVISIONS - high]).astype(np.int32)
