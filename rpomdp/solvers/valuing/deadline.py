"""A proof for a long horizon, from a controller that was found for none.

A search with nodes for each step learns everything again at each step, and its vectors span all
states. Where no reward is negative, a search for no horizon runs beside it. That one's controller
is valued for the real horizon, by one backup of all its nodes for each step.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rpomdp.common.rows import entries_of
from rpomdp.policy.endless_part import with_endless, without_endless
from rpomdp.policy.linking import links_of, redirected
from rpomdp.policy.plan_values import PlanArrays
from rpomdp.solvers.base import Problem, Result, State
from rpomdp.solvers.search.arrivals import without_horizon
from rpomdp.solvers.search.controllers import require_lanes
from rpomdp.solvers.search.pace import discounted_like
from rpomdp.solvers.search.planner import Planner, Request
from rpomdp.solvers.search.search import settled
from rpomdp.solvers.valuing.valuation import Valuation, reached

FIRST_SECONDS = 0.5  # of the search by steps, in which short horizons are solved or nearly so
_WIDE = 0.05  # of the upper bound: a narrower gap is left to the nodes for each step
# Times the other's seconds: while it gives the bound or is too young to judge, and otherwise.
_LEADING, _TRAILING = 5.0, 0.1
_BETWEEN = 3  # times a valuation's seconds, at least, go into the search before the next
_LAST_START = 3.0  # times the last valuation's seconds before the limit: the nodes have grown since


@dataclass
class _Seconds:
    by_step: float = 0.0
    endless: float = 0.0
    valuing: float = 0.0
    last_valuation: float = 0.0


class DeadlinePlanner(Planner):
    """For rewards of at least 0, and no terminal values. The better controller gives the bound."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request)
        self._endless: Planner | None = None
        self._valued: PlanArrays | None = None
        self._lower, self._share, self._seconds = -math.inf, _LEADING, _Seconds()
        self._valued_at, self._due = 0.0, FIRST_SECONDS  # the endless search's seconds

    def step(self) -> None:
        endless, run, seconds = self._endless, self.problem.run, self._seconds
        began, is_behind = (
            run.seconds,
            seconds.endless + seconds.valuing <= self._share * seconds.by_step,
        )
        if endless is not None and self._should_value(endless):
            self._value(endless)
            seconds.last_valuation = run.seconds - began
            seconds.valuing += seconds.last_valuation
            self._valued_at = seconds.endless
            self._due = seconds.endless + max(seconds.endless, _BETWEEN * seconds.last_valuation)
        elif endless is not None and is_behind and endless.result.status is None:
            endless.step()
            seconds.endless += run.seconds - began
        else:
            was_searching = self.is_searching
            super().step()
            seconds.by_step += (run.seconds - began) * was_searching
            is_wide = self.result.lower < (1 - _WIDE) * self.result.upper
            if endless is None and is_wide and seconds.by_step > FIRST_SECONDS:
                self._endless = self._endless_planner()
        self._publish_valued()

    def _endless_planner(self) -> Planner:
        problem = self.problem
        model = discounted_like(problem.model, problem.horizon or 0)
        endless = Problem(model, self.reports, problem.run, problem.accuracy)
        return Planner(endless, Request(self.gap, self.request.start))

    def _should_value(self, endless: Planner) -> bool:
        seconds, left = self._seconds, self.problem.run.seconds_left
        if not endless.is_searching or seconds.endless == self._valued_at:
            return False
        has_gained = seconds.endless > self._valued_at + seconds.last_valuation
        is_last = has_gained and left < _LAST_START * seconds.last_valuation
        return is_last or seconds.endless >= self._due or endless.result.status is not None

    def _value(self, endless: Planner) -> None:
        assert self.groundwork is not None and endless.groundwork is not None
        problem, ground = self.problem, self.groundwork
        own = ground.setting.model
        model = without_horizon(own, ground.table, own.discount)._replace(slack=own.slack)
        setting, weights = endless.groundwork.setting, endless.groundwork.roots.weights[0]
        plan = _with_vectors_alone(endless.controller(), own.actions)
        valuation = Valuation(problem.run, setting._replace(model=model), plan, spare=True)
        for _ in range(problem.horizon or 0):
            valuation.look_back(len(plan.fallback))
        values, best = valuation.at_roots()
        if (lower := float(weights @ values)) > self._lower:
            kept = np.union1d(plan.fallback, best[weights > 0]).astype(np.int32)
            numbers = valuation.values[entries_of(valuation.offset, kept)[0]]
            plan = plan._replace(
                node=kept, region=plan.region[kept], home=plan.home[kept], values=numbers
            )
            self._valued, self._lower = reached(plan, kept)[0], lower
        is_young = endless.result.lower < endless.result.upper / 2
        self._share = _LEADING if is_young or self._lower >= self.result.lower else _TRAILING

    def _publish_valued(self) -> None:
        lower, result = self._lower - self.problem.rounding.of(self._lower), self.result
        if lower > result.lower:
            status = settled(self.problem, lower, result.upper, self.gap)
            self.result = replace(result, lower=lower, status=status)

    def controller(self) -> PlanArrays:
        own = super().controller()
        return own if self._valued is None else with_endless(own, self._valued)

    def state(self) -> State:
        state = dict(super().state())
        if self._valued is not None:
            state |= {f"endless_{name}": array for name, array in self._valued._asdict().items()}
            state["endless_lower"] = self._lower
        return state

    def restore(self, result: Result, state: State) -> None:
        """The search for no horizon begins again, and its last controller stays until beaten."""
        if "endless_block" not in state or result.controller is None:
            super().restore(result, state)
            return
        valued = PlanArrays._make(state[f"endless_{name}"] for name in PlanArrays._fields)
        super().restore(
            replace(result, controller=without_endless(result.controller, valued)), state
        )
        assert self.groundwork is not None
        require_lanes(valued, self.groundwork.table, self.problem.model)
        self._valued, self._lower = valued, float(state["endless_lower"])
        self._publish_valued()


def _with_vectors_alone(plan: PlanArrays, actions: int) -> PlanArrays:
    """The fallbacks come first, and are to stay at 0. Links to the other nodes go to those.

    Nodes of one region and action are neighbours, so that they are evaluated together.
    """
    reports, is_fallback = len(plan.fallback), np.isin(plan.node, plan.fallback)
    order = np.lexsort((plan.block[plan.node], plan.region, ~is_fallback))
    nodes, same = plan.node[order], np.arange(len(order), dtype=np.int32)
    number = plan.block // np.int32(actions)
    number[nodes] = same
    links = redirected(links_of(plan.links, nodes), number)
    links = links._replace(default=plan.block[nodes] // np.int32(actions))
    home = np.where(is_fallback, len(plan.floor) + plan.region, -1)[order].astype(np.int32)
    return plan.with_nodes(plan.block[nodes], links)._replace(
        floor=0 * plan.floor,
        fallback=same[:reports],
        node=same,
        region=plan.region[order],
        home=home,
    )
