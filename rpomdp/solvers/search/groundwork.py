"""What a plan's searches are built on: the table, the floor, the regions and the roots."""

from typing import NamedTuple

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.regions.table import build_table
from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.additions import Setting
from rpomdp.solvers.search.cover import Layout, build_layout, whole_reports
from rpomdp.solvers.search.floor import above_floor, depth_of
from rpomdp.solvers.search.roots import TrialRoots, is_spread, joined, plan_roots, trial_roots
from rpomdp.solvers.search.search import setting_of
from rpomdp_kernels.arrays import LANES, Floats, Regions, Table

_RELINKABLE = 10  # the depth of a floor from which sweeps rise in good time
_ENTRY_SECONDS = 1e-7  # measured: to tabulate one transition with one panel of its observations


class Groundwork(NamedTuple):
    """The table's rewards, and so all values, are measured from the ``floor`` if there is one."""

    table: Table  # without its entries: the searches read the arrivals in place of those
    setting: Setting
    roots: TrialRoots
    floor: Floats | None  # by state of the model


class Start(NamedTuple):
    known: bool
    second: POMDP | None = None  # the model with a start belief that is to be bounded too


def least_seconds(model: POMDP) -> float:
    """Roughly what `lay_groundwork` takes. It is long where many states have many observations."""
    dynamics = model.dynamics
    panels = -(-np.diff(dynamics.sensor_start) // LANES)
    return _ENTRY_SECONDS * float(np.bincount(dynamics.sensor, minlength=len(panels)) @ panels)


def choose_layout(
    problem: Problem, q: Floats, floor: Floats | None, known_start: bool
) -> tuple[Layout, Floats | None]:
    """The regions, and the floor if it is worth keeping.

    Without regions it serves only relinking, whose sweeps are too slow from a deep one.
    """
    if floor is None:
        return whole_reports(problem.regions.start), None
    depth, model = depth_of(floor, q.max(axis=1)), problem.model
    # With an observation for each state, one look may be enough to place the agent.
    lost = is_spread(model) and not known_start and model.n_observations < model.n_states
    layout = build_layout(problem, depth, lost)
    return layout, floor if layout.is_regional or depth <= _RELINKABLE else None


def lay_groundwork(
    problem: Problem, reports: Regions, layout: Layout, floor: Floats | None, start: Start
) -> Groundwork:
    """``reports`` are the visible values. With a horizon, ``problem`` has them for each step."""
    model, regions, memory = problem.model, problem.regions, problem.run.memory
    memory.release()
    table = build_table(model, reports, problem.run.threads, merge=False)
    memory.release()
    if floor is not None:
        problem.rounding.measure_from(floor)
        table = above_floor(problem, table, floor)
    roots = TrialRoots(*plan_roots(model, regions, start.known))
    if start.second is not None:
        more, weights = plan_roots(start.second, regions, known_start=False)
        roots = TrialRoots(*joined([(roots.roots, roots.weights[0]), (more, weights[0])]))
    elif problem.horizon is None:
        roots = trial_roots(model, regions, start.known, layout.is_regional)
    setting, none = setting_of(problem, table, layout, roots.roots), np.empty(0, np.int32)
    table = table._replace(entry_cell=none, entry_pattern=none, cell_panel=none, cell_state=none)
    return Groundwork(table, setting, roots, floor)
