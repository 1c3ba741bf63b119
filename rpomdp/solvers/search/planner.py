"""Bounds on the real model: setting up its search, and the controller that comes of it."""

import math

import numpy as np

from rpomdp.common.progress import Margins
from rpomdp.policy.plan_values import PlanArrays
from rpomdp.regions.table import build_table
from rpomdp.runtime.memory import give_back
from rpomdp.solvers.base import Problem, Result, State, first_result
from rpomdp.solvers.search import controllers
from rpomdp.solvers.search.additions import Setting
from rpomdp.solvers.search.cover import Layout, build_layout, whole_reports
from rpomdp.solvers.search.floor import above_floor, depth_of, safe_floor
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.roots import joined, known_start_roots, plan_roots
from rpomdp.solvers.search.schedule import Schedule
from rpomdp.solvers.search.search import Search, setting_of, settled
from rpomdp.solvers.state_bounds import mdp_bounds
from rpomdp_kernels.arrays import Floats, Table

_RELINKABLE = 10  # the depth of a floor from which sweeps rise in good time
_MANY_STARTS = 64, 0.25  # states, and their share of all, from which trials start everywhere
_MANY_STATES = 50_000  # from which setting up leaves much freed memory behind


class Planner:
    """``problem`` has the regions that lose nothing."""

    name = "plan"

    def __init__(self, problem: Problem, gap: float, known_start: bool) -> None:
        self.problem, self.gap, self.known_start = problem, gap, known_start
        self.result, start = first_result(problem), problem.model.start
        least = max(_MANY_STARTS[0], _MANY_STARTS[1] * len(start))
        self._spread = bool(np.count_nonzero(start) >= least)
        self._search: Search | None = None
        self._resumed_upper = math.inf  # a checkpoint of version 1 or 2 may not hold its proof
        self._schedule: Schedule | None = None

    def step(self) -> None:
        if self._schedule is None:
            self._begin()
        else:
            self._schedule.step()
        self._publish()

    def _begin(self) -> None:
        problem = self.problem
        q = mdp_bounds(problem)[1].T.copy()
        value = float(problem.model.start @ q.max(axis=1))
        table, layout, floor = self._lay_out(q, safe_floor(problem, self.gap, value))
        setting, weights = self._setting(table, layout)
        store = controllers.blind_store(problem, setting, floor)
        self._adopt(self._new_search(table, store, weights, q, floor))

    def _lay_out(self, q: Floats, floor: Floats | None) -> tuple[Table, Layout, Floats | None]:
        """Choose the regions, and whether to keep the floor.

        Without regions it serves only relinking, whose sweeps are too slow from a deep one.
        """
        layout = whole_reports(self.problem.regions.start)
        if floor is not None:
            depth = depth_of(floor, q.max(axis=1))
            model = self.problem.model  # with an observation for each state, one look may do
            lost = self._spread and not self.known_start and model.n_observations < model.n_states
            layout = build_layout(self.problem, depth, lost)
            floor = floor if len(layout.around) > 1 or depth <= _RELINKABLE else None
        return self._table(floor), layout, floor

    def _table(self, floor: Floats | None) -> Table:
        problem = self.problem
        self._release_memory()
        table = build_table(problem.model, problem.regions, problem.run.threads, merge=False)
        if floor is None:
            return table
        problem.rounding.measure_from(floor)
        return above_floor(problem, table, floor)

    def _setting(self, table: Table, layout: Layout) -> tuple[Setting, Floats]:
        """Also returns a row of weights for the roots that are bounded.

        Where the start is spread over a model that has regions, its states are roots too: once the
        agent has found its bearings, it needs the nodes that short trials make.
        """
        model, regions = self.problem.model, self.problem.regions
        roots, weights = plan_roots(model, regions, self.known_start)
        starts, self._short_weights = np.count_nonzero(model.start), None
        if self._spread:
            if len(roots.region) == starts:
                self._short_weights = weights[0]
            elif len(layout.around) > 1:
                roots, weights = joined([(roots, weights[0]), known_start_roots(model, regions)])
                self._short_weights = weights[1]
        return setting_of(table, layout, roots), weights[:1]

    def _new_search(
        self, table: Table, store: LowerBoundStore, weights: Floats, q: Floats, floor: Floats | None
    ) -> Search:
        numbered = None if floor is None else floor[self.problem.regions.state]
        return Search(self.problem, table, store, weights, q, self.gap, numbered)

    def _adopt(self, search: Search) -> None:
        self._search, self._schedule = search, Schedule(search, self._short_weights, informed=True)
        self._release_memory()

    def _release_memory(self) -> None:
        if self.problem.model.n_states >= _MANY_STATES:
            give_back()

    def _publish(self) -> None:
        if (search := self._search) is not None:
            rounding = self.problem.rounding
            lower, upper = rounding.widened(search.lower[0], search.upper[0])
            upper = min(upper, self._resumed_upper)
            status = settled(self.problem, lower, upper, self.gap)
            margins = Margins(-rounding.of(0.0), math.inf, rounding.relative)
            self.result = Result([], search.rounds, math.inf, lower, upper, status, margins)
            self.result.vectors = search.store.listed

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
        if "around" in state:
            floor: Floats | None = saved.floor[np.argsort(problem.regions.state)]
            cover = whole_reports(problem.regions.start).cover
            cover = cover._replace(start=saved.region_start, state=saved.region_state)
            table, layout = self._table(floor), Layout(cover, state["around"], state["place"])
        else:  # its values are measured from 0, which is a floor only if no reward is below that
            table, layout, floor = self._lay_out(
                q, saved.floor if problem.rewards.min() == 0 else None
            )
        setting, weights = self._setting(table, layout)
        store = controllers.saved_store(problem, saved, table, setting, state)
        search = self._new_search(table, store, weights, q, floor)
        search.restore(state)
        self._resumed_upper = result.upper
        self._adopt(search)
        self._publish()
