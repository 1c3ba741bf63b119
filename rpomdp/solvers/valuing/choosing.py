"""Which planner suits a problem."""

from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.first_bounds import has_long_runs
from rpomdp.solvers.search.planner import Planner, Request
from rpomdp.solvers.valuing.deadline import DeadlinePlanner


def planner_for(problem: Problem, request: Request) -> Planner:
    model, rewards, terminal = problem.model, problem.rewards, request.terminal
    if terminal is not None and not terminal.any() and rewards.min() >= 0:
        return DeadlinePlanner(problem, request)
    must_end = model.must_terminate and model.discount == 1
    only_costs = rewards.max() <= 0 and rewards.any()
    if has_long_runs(model.discount, problem.horizon) and (must_end or only_costs):
        from rpomdp.solvers.valuing.goal import GoalPlanner  # it needs SciPy

        return GoalPlanner(problem, request)
    return Planner(problem, request)
