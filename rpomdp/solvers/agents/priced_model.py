"""Setting up the priced search beside a proved one, whose table it shares."""

import math

import numpy as np

from rpomdp.common.rows import Rows
from rpomdp.model.analysis import final_states
from rpomdp.solvers.agents.priced import PricedModel
from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.arrivals import without_horizon
from rpomdp.solvers.search.cover import build_layout
from rpomdp.solvers.search.pace import discounted_like, pace_of
from rpomdp.solvers.search.planner import Planner
from rpomdp.solvers.search.roots import trial_roots
from rpomdp.solvers.search.search import new_setting
from rpomdp.solvers.state_bounds import mdp_bounds
from rpomdp_kernels.arrays import UNAVAILABLE, Floats, Ints

# The part of the price that goes by the steps that are left. Putting the oracle off for a step then
# gains something everywhere, and not only near the goal. The rest keeps the last steps careful.
_BY_STEPS = 0.7
_MOST_VISITS = 10**8  # transitions looked at in counting those steps: a third of a second
_STEP_VISITS = 10**4  # what Python spends on a step, in transitions


def priced_model(planner: Planner) -> PricedModel:
    """It has no horizon: its nodes serve every step."""
    assert planner.groundwork is not None
    (table, proved, _, floor), first = planner.groundwork, planner.first_bounds()
    model, horizon, q = planner.problem.model, planner.problem.horizon, first.q
    if horizon is not None:
        model = discounted_like(model, horizon)
    problem, states = Problem(model, planner.reports, planner.problem.run), planner.reports.state
    if horizon is not None:
        q = mdp_bounds(problem)[1].T
    long_run = first.long_run
    guide = q.argmax(axis=1) if long_run is None else long_run.guide
    pace = pace_of(model.discount, None, math.inf if long_run is None else long_run.steps)
    layout = proved.layout if proved.layout.is_regional else build_layout(problem, 1.0, lost=False)
    roots = trial_roots(model, planner.reports, planner.request.start.known, layout.is_regional)
    q = (q if floor is None else q - floor[:, None])[states]
    upper = q if model.available is None else np.where(model.available.T[states], q, UNAVAILABLE)
    setting = new_setting(without_horizon(proved.model, table, model.discount), layout, roots.roots)
    guiding = upper if long_run is None else np.eye(model.n_actions)[guide[states]]
    share = _price_shares(problem, guide, pace.depth)[states]
    return PricedModel(
        problem, table, setting._replace(upper=upper, guide=guiding), roots, pace, q, share
    )


def _price_shares(problem: Problem, guide: Ints, depth: int) -> Floats:
    """By state, 1 on average over the start, and 0 where nothing is left to decide."""
    from scipy.sparse import csr_array

    model, n = problem.model, problem.model.n_states
    moves = Rows(*model.dynamics[:3]).take(guide * np.int64(n) + np.arange(n))
    chain, is_open = csr_array(moves[::-1], shape=(n, n)), np.ones(n)
    is_open[final_states(model)] = 0.0
    steps = is_open
    for _ in range(min(depth, _MOST_VISITS // (chain.nnz + _STEP_VISITS))):
        problem.run.check()
        steps = is_open + model.discount * (chain @ steps)
    return (1 - _BY_STEPS) * is_open + _BY_STEPS * steps / max(float(model.start @ steps), 1.0)
