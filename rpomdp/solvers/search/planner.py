"""Bounds on the real model: setting up its search, and the controller that comes of it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpomdp.common.progress import Margins
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.plan_values import PlanArrays
from rpomdp.regions.systems import regions_by_step
from rpomdp.regions.table import build_table
from rpomdp.solvers.base import Problem, Result, State, first_result
from rpomdp.solvers.search import controllers
from rpomdp.solvers.search.additions import Setting
from rpomdp.solvers.search.cover import Layout, build_layout, whole_reports
from rpomdp.solvers.search.first_bounds import (
    FirstBounds,
    discounted_bounds,
    has_long_runs,
    horizon_bounds,
)
from rpomdp.solvers.search.floor import above_floor, depth_of, safe_floor
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.pace import LongRun
from rpomdp.solvers.search.roots import joined, known_start_roots, plan_roots
from rpomdp.solvers.search.schedule import Schedule
from rpomdp.solvers.search.search import Search, setting_of, settled
from rpomdp_kernels.arrays import Floats, Table

_RELINKABLE = 10  # the depth of a floor from which sweeps rise in good time
_MANY_STARTS = 64, 0.25  # states, and their share of all, from which trials start everywhere


class Request(NamedTuple):
    """What is asked of a planner, beside the problem."""

    gap: float
    known_start: bool
    terminal: Floats | None = None  # with a horizon: a vector in each row
    tail: tuple[float, float] = (0.0, 0.0)  # by which the bounds are widened, below and above
    second_start: POMDP | None = None  # the model with a start belief that is to be bounded too


class Planner:
    """``problem`` has the regions that lose nothing.

    With a horizon or a discount of 1 there is no controller until after the first step.
    """

    name = "plan"

    def __init__(self, problem: Problem, request: Request) -> None:
        self._reports, start, horizon = problem.regions, problem.model.start, problem.horizon
        if horizon is not None:
            problem = replace(problem, regions=regions_by_step(problem.regions, horizon))
        self.problem, self.request, self.gap = problem, request, request.gap
        if request.terminal is not None:
            problem.rounding.end_with(request.terminal)
        bounded = horizon is None and problem.model.discount < 1
        self.result = self._widened(first_result(problem)) if bounded else Result([])
        least = max(_MANY_STARTS[0], _MANY_STARTS[1] * len(start))
        self._spread = horizon is None and bool(np.count_nonzero(start) >= least)
        self._search: Search | None = None
        self._long_run: LongRun | None = None
        self._resumed_upper = math.inf  # a checkpoint of version 1 or 2 may not hold its proof
        self._schedule: Schedule | None = None

    def step(self) -> None:
        if self._schedule is None:
            self._begin()
        else:
            self._schedule.step()
        self._publish()
        self.problem.run.memory.release()

    def _begin(self) -> None:
        problem, terminal = self.problem, self.request.terminal
        q, policies, self._long_run = self._first_bounds()
        floor = None
        if self._long_run is not None:
            floor = np.zeros(len(q)) if self._long_run.has_floor else None
        elif terminal is None:
            floor = safe_floor(problem, self.gap, float(problem.model.start @ q.max(axis=1)))
        table, layout, floor = self._lay_out(q, floor)
        setting, weights = self._setting(table, layout)
        if terminal is None:
            store = controllers.first_store(problem, setting, policies, floor)
        else:
            store = controllers.horizon_store(problem, setting, policies, terminal)
        self._adopt(self._new_search(table, store, weights, q, floor))

    def _first_bounds(self) -> FirstBounds:
        problem, terminal = self.problem, self.request.terminal
        if problem.horizon is not None and terminal is not None:
            return horizon_bounds(problem, problem.horizon, terminal)
        if not has_long_runs(problem.model.discount, None):
            return discounted_bounds(problem)
        from rpomdp.solvers.long_runs.first_bounds import long_run_bounds  # it needs SciPy

        return long_run_bounds(problem)

    def _lay_out(self, q: Floats, floor: Floats | None) -> tuple[Table, Layout, Floats | None]:
        """Choose the regions, and whether to keep the floor.

        Without regions it serves only relinking, whose sweeps are too slow from a deep one.
        """
        layout = whole_reports(self.problem.regions.start)
        if floor is not None:
            depth = depth_of(floor, q.max(axis=1))
            model = self.problem.model  # with an observation for each state, one look may do
            lost = (
                self._spread
                and not self.request.known_start
                and model.n_observations < model.n_states
            )
            layout = build_layout(self.problem, depth, lost)
            floor = floor if len(layout.around) > 1 or depth <= _RELINKABLE else None
        return self._table(floor), layout, floor

    def _table(self, floor: Floats | None) -> Table:
        problem = self.problem
        problem.run.memory.release()
        table = build_table(problem.model, self._reports, problem.run.threads, merge=False)
        problem.run.memory.release()
        if floor is None:
            return table
        problem.rounding.measure_from(floor)
        return above_floor(problem, table, floor)

    def _setting(self, table: Table, layout: Layout) -> tuple[Setting, Floats]:
        """Also returns a row of weights for each mean of the roots that is bounded.

        Where the start is spread over a model that has regions, its states are roots too: once the
        agent has found its bearings, it needs the nodes that short trials make.
        """
        model, regions = self.problem.model, self.problem.regions
        roots, weights = plan_roots(model, regions, self.request.known_start)
        starts, self._short_weights = np.count_nonzero(model.start), None
        if (second := self.request.second_start) is not None:
            more, own = plan_roots(second, regions, known_start=False)
            roots, weights = joined([(roots, weights[0]), (more, own[0])])
            return setting_of(self.problem, table, layout, roots), weights
        if self._spread:
            if len(roots.region) == starts:
                self._short_weights = weights[0]
            elif len(layout.around) > 1:
                roots, weights = joined([(roots, weights[0]), known_start_roots(model, regions)])
                self._short_weights = weights[1]
        return setting_of(self.problem, table, layout, roots), weights[:1]

    def _new_search(
        self, table: Table, store: LowerBoundStore, weights: Floats, q: Floats, floor: Floats | None
    ) -> Search:
        none = np.empty(0, np.int32)  # the search reads the arrivals in place of these
        table = table._replace(
            entry_cell=none, entry_pattern=none, cell_panel=none, cell_state=none
        )
        numbered = None if floor is None else floor[self.problem.regions.state]
        return Search(self.problem, table, store, weights, q, self.gap, numbered, self._long_run)

    def _adopt(self, search: Search) -> None:
        self._search, self._schedule = search, Schedule(search, self._short_weights, informed=True)

    def _publish(self) -> None:
        if (search := self._search) is None:
            return
        problem, rounding = self.problem, self.problem.rounding
        lower, upper = rounding.widened(search.lower[0], search.upper[0])
        margins = Margins(-rounding.of(0.0), math.inf, rounding.relative)
        result = self._widened(Result([], search.rounds, math.inf, lower, upper, None, margins))
        result.upper, result.vectors = min(result.upper, self._resumed_upper), search.store.listed
        result.status = settled(problem, result.lower, result.upper, self.gap)
        if self.request.second_start is not None:
            least, most = rounding.widened(search.lower[1], search.upper[1])
            result.margins = margins._replace(above=most - float(search.lower[1]))
            result.status = result.status if settled(problem, least, most, self.gap) else None
        self.result = result

    def _widened(self, result: Result) -> Result:
        below, above = self.request.tail
        result.lower, result.upper = result.lower - below, result.upper + above
        return result

    def controller(self) -> PlanArrays:
        """Before any search, it takes one action for ever."""
        if self._search is None:
            return controllers.one_action_arrays(self.problem, self.result.stages[0])
        return controllers.plan_arrays(self._search)

    def state(self) -> State:
        """What a checkpoint needs beside the `controller` that was just made."""
        if (search := self._search) is None:
            return {}
        state, layout = controllers.store_state(search.store), search.store.setting.layout
        state |= {"around": layout.around, "place": layout.place} if search.has_floor else {}
        return {**search.state(), **state}

    def restore(self, result: Result, state: State) -> None:
        if not state or (saved := result.controller) is None:
            return
        problem, q = self.problem, state["q"]
        if has_long_runs(problem.model.discount, problem.horizon):
            self._long_run = self._long_run or self._first_bounds().long_run
        if "around" in state:
            floor: Floats | None = saved.floor[np.argsort(problem.regions.state)]
            cover = whole_reports(problem.regions.start).cover
            cover = cover._replace(start=saved.region_start, state=saved.region_state)
            table, layout = self._table(floor), Layout(cover, state["around"], state["place"])
        else:  # its values are measured from 0, which is a floor only if no reward is below that
            plain = problem.horizon is None and not problem.model.must_terminate
            table, layout, floor = self._lay_out(
                q, saved.floor if plain and problem.rewards.min() == 0 else None
            )
        setting, weights = self._setting(table, layout)
        store = controllers.saved_store(problem, saved, table, setting, state)
        search = self._new_search(table, store, weights, q, floor)
        search.restore(state)
        self._resumed_upper = result.upper
        self._adopt(search)
        self._publish()
