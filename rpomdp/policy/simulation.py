"""Seeded simulation of a policy, with or without the oracle (Section 11)."""

import copy
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rpomdp.common import options
from rpomdp.common.rows import spans
from rpomdp.model import outcomes
from rpomdp.model.analysis import final_states
from rpomdp.model.pomdp import POMDP, pays_means, real_actions
from rpomdp.policy.agent import new_belief, new_oracle
from rpomdp.policy.lifted_values import LiftedValues
from rpomdp.policy.plan_values import PlanValues, new_lookup
from rpomdp.policy.terminal_values import TerminalValues, terminal_values
from rpomdp.policy.value_function import ValueFunction
from rpomdp.regions.systems import by_visible, visible_labels
from rpomdp.regions.vectors import stacked
from rpomdp.runtime.run import Run
from rpomdp.runtime.workspace import Stopped, Workspace
from rpomdp_kernels.acting.choosing import Choice
from rpomdp_kernels.acting.controller import Graph
from rpomdp_kernels.acting.lookahead import Memo, corner_q_values
from rpomdp_kernels.acting.trials import Batch, World, run_controller, run_imported, run_lookahead
from rpomdp_kernels.arrays import Floats, Ints, Longs, Regions, Table, Vectors

_LEFT_OUT = 1e-4  # the discount factor at which the default step limit ends a trial
_MOST_STEPS = 100_000  # so that the default trial still ends when the discount is nearly 1
_UNDISCOUNTED_STEPS = 10_000  # an agent with no hope left may wait this long in every such trial
TRACE = 1000  # steps kept of the first trial, whose limit may be huge
MEAN_REWARDS = (
    "each step paid its mean reward, not that of its outcome, so the returns' spread and the "
    "standard error are not those of real returns"
)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """What :func:`simulate` returns.

    Attributes:
        mean, stderr: The mean discounted return (or cost), and its standard error.
        trials: How many were run: fewer than asked for if ``status`` is not ``complete``.
        unfinished: The share that had not reached an absorbing state that pays nothing by the step
            limit, be that the policy's horizon or not.
        steps: The step limit.
        status: ``complete``, ``time_limit``, ``interrupted`` or ``memory_limit``.
        returns: Each trial's discounted return, with its terminal value if run to the horizon.
        trace: The first trial's (state, action, observation) at each of its first 1,000 steps.
        rewards_averaged: Whether steps paid the means of rewards that vary with the outcome, as
            with a model from an older ``.npz`` file, which holds no more. ``mean`` then estimates
            the true mean, but ``stderr`` and the spread of ``returns`` are not the real ones.
    """

    mean: float
    stderr: float
    trials: int
    unfinished: float
    steps: int
    status: str
    returns: Floats = field(repr=False)
    trace: Longs = field(repr=False)
    rewards_averaged: bool = False

    def __repr__(self) -> str:
        figures = f"{self.mean:.6g} ± {self.stderr:.2g} over {self.trials} trials"
        if self.unfinished > 0:
            figures += f", {100 * self.unfinished:.3g}% unfinished at step {self.steps}"
        elif self.trials:
            figures += ", all finished"
        return f"<Simulation: {figures}{f'; {MEAN_REWARDS}' * self.rewards_averaged}>"


class _PlanSetting(NamedTuple):
    """All that a worker needs for a plan, sent to it once."""

    world: World
    graph: Graph
    first_node: Longs  # by start state
    sign: float  # that makes returns of the terminal values; 0 with none


class _Setting(NamedTuple):
    """The same for a solution, which has a table, or an imported policy, which has links.

    Those have no rows unless it is a graph.
    """

    world: World
    regions: Regions
    vectors: Vectors
    table: Table | None = None
    bounds: tuple[Floats, Floats, Floats] | None = None
    links: Ints | None = None
    ending: TerminalValues | None = None
    sign: float = 0.0  # that makes returns of the terminal values; 0 with none


class Request(NamedTuple):
    """See `rpomdp.simulate`."""

    trials: int
    steps: int
    seed: int
    known_start: bool
    oracle: bool
    terminal_values: Floats | None = None  # by state, costs negated; paid instead of the policy's


class Trials(NamedTuple):
    """The returns and last states of those that were completed, and the first one's trace."""

    returns: Floats
    ends: Longs
    trace: Longs


def run_solution(model: POMDP, function: ValueFunction, request: Request, run: Run) -> Simulation:
    trials, steps, seed, known_start, oracle, _ = request
    world, origin = model, np.arange(model.n_states, dtype=np.int32)
    if isinstance(function, LiftedValues):
        told = by_visible(model, model.start)
        parts = list(np.concatenate(told)[:, None]) if known_start else told
        world, origin = (
            function.lifting.started(model.start, parts),
            function.lifting.origin.ravel(),
        )
        world, function = _paying_as(model, world, origin), function.inner

    def work() -> list[Trials]:
        size = -(-trials // (8 * run.workers.width))
        jobs = [
            (seed, first, min(size, trials - first), steps, known_start, oracle)
            for first in range(0, trials, size)
        ]
        try:
            setting = _setting(world, function, request, run)
            return run.workers.map(_run_trials, setting, None, jobs)
        except Stopped:
            return [Trials(np.empty(0), np.empty(0, np.int64), np.empty((0, 3), np.int64))]

    done = run.supervise(work)
    returns, ends, trace = map(np.concatenate, zip(*done, strict=True))
    trace[:, 1] = real_actions(world, trace[:, 1], trace[:, 0])
    trace[:, 0] = origin[trace[:, 0]]
    return summarised(model, request, run, Trials(returns, origin[ends].astype(np.int64), trace))


def _paying_as(real: POMDP, restated: POMDP, origin: Ints) -> POMDP:
    """The restated model, in which each transition pays what the one that it copies does."""
    if real.outcome_rewards is None:
        return restated
    dynamics, paying = restated.dynamics, copy.copy(restated)
    actions, states = np.divmod(np.arange(restated.rewards.size), restated.n_states)
    rows = real_actions(restated, actions, states).astype(np.int64) * real.n_states + origin[states]
    rows = rows.repeat(np.diff(dynamics.row_start))
    moves = outcomes.find_moves(real.dynamics, rows, origin[dynamics.target])
    paying.outcome_rewards = outcomes.taken(real.outcome_rewards, moves)
    return paying


def summarised(model: POMDP, request: Request, run: Run, done: Trials) -> Simulation:
    returns, count = done.returns, len(done.returns)
    if request.terminal_values is not None:  # a trial that ended early would have stayed there
        weight = model.sign * model.discount**request.steps
        returns = returns + weight * request.terminal_values[done.ends]
    return Simulation(
        mean=float(returns.mean()) if count else math.nan,
        stderr=float(returns.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf,
        trials=count,
        unfinished=float(np.isin(done.ends, final_states(model), invert=True).mean())
        if count
        else 0.0,
        steps=request.steps,
        status="complete" if count == request.trials else run.reason or "interrupted",
        returns=returns,
        trace=done.trace,
        rewards_averaged=pays_means(model),
    )


def step_limit(model: POMDP, horizon: int | None, steps: int | None) -> int:
    if steps is not None or horizon is not None:
        given = 2**62 if steps is None else options.whole("steps", steps, 1)
        return min(given, 2**62 if horizon is None else horizon, 2**62)
    if model.discount == 1:
        return min(max(_UNDISCOUNTED_STEPS, 10 * model.n_states), _MOST_STEPS)
    discount = max(model.discount, _LEFT_OUT)
    return min(math.ceil(math.log(_LEFT_OUT) / math.log(discount)), _MOST_STEPS)


def _setting(
    model: POMDP, function: ValueFunction, request: Request, run: Run
) -> _Setting | _PlanSetting:
    states = np.flatnonzero(model.start).astype(np.int32)
    terminal, weights = np.zeros(model.n_states, bool), model.start[states]
    terminal[final_states(model)] = True
    own_ending = request.steps == function.horizon and request.terminal_values is None
    ending = terminal_values(function) if own_ending else None
    sign = 0.0 if ending is None else float(model.sign)
    if ending is not None:  # which vector pays there depends on the last belief, so trials go on
        terminal[ending.paying] = False
    start = states, weights, weights.cumsum()
    by_outcome = model.outcome_rewards or outcomes.by_transition(np.empty(0))
    process = model.dynamics, model.rewards, by_outcome, model.discount
    world = World(*process, *start, visible_labels(model), terminal)
    if isinstance(function, PlanValues):
        first_node = function.first_nodes(model.start, request.known_start)
        return _PlanSetting(world, function.graph, first_node, sign)
    regions, vectors = function.regions, function.stages[-1]
    if function.imported:
        links = np.empty((0, 0), np.int32) if function.links is None else function.links
        return _Setting(world, regions, vectors, links=links)
    table = function.lookahead.table(run.threads)
    if function.finite:
        stages = stacked([function.stage(step, 1) for step in range(max(request.steps, 1))])
        none = np.empty((0, model.n_actions))
        bounds = none, none, np.empty(0)
        return _Setting(world, regions, stages, table, bounds, ending=ending, sign=sign)
    return _Setting(world, regions, vectors, table, _q_bounds(table, vectors, run))


def _q_bounds(table: Table, vectors: Vectors, run: Run) -> tuple[Floats, Floats, Floats]:
    """The fixed part of a `Memo`: lookahead from each state to the lowest and the best vectors."""
    sizes = np.diff(table.target_start)
    lengths = sizes.repeat(vectors.count)
    lowest = np.full(sizes.sum(), np.inf)
    places = spans(table.target_start[:-1].repeat(vectors.count), lengths)
    np.minimum.at(lowest, places, vectors.values[spans(vectors.offset, lengths)])
    ones = np.ones_like(sizes)
    worst = Vectors(ones.cumsum() - 1, ones, table.target_start[:-1], vectors.action, lowest)
    low, high = np.empty((2, table.source_start[1], table.actions))
    for source, out in ((worst, low), (vectors, high)):
        corner_q_values(table, source, run.threads.workspace.scratch(table), out)
    return low, high, high.max(axis=1) - low.min(axis=1)


def _run_trials(
    workspace: Workspace,
    setting: _Setting | _PlanSetting,
    _: None,
    seed: int,
    first: int,
    count: int,
    steps: int,
    known_start: bool,
    oracle: bool,
) -> Trials:
    actions, n = setting.world.rewards.shape
    trace = np.full((min(steps, TRACE) if first == 0 else 0, 3), -1)
    results = np.empty(count), np.empty(count, np.int64)
    batch = Batch(seed, first, steps, known_start, np.zeros(16, np.int64), *results, trace)
    belief, states, weights = new_belief(n), np.empty(n, np.int32), np.zeros(n)
    if isinstance(setting, _PlanSetting):
        world, graph, first_node, sign = setting
        work = belief, new_lookup(graph.cover, len(graph.node), n), states, weights
        return _completed(
            batch, run_controller(world, batch, graph, first_node, sign, *work, workspace.stop)
        )
    world, regions, vectors, table, bounds, links, ending, sign = setting
    if links is not None:
        choice = Choice(regions, vectors, states, weights)
        done = run_imported(world, batch, choice, links, belief, workspace.stop)
    else:
        assert table is not None and bounds is not None
        memo = Memo(*bounds, weights, states, np.zeros(16), np.empty(actions), np.empty(actions))
        reporter, scratch = new_oracle(world.dynamics, regions), workspace.scratch(table)
        paid = (regions, vectors) if ending is None else (ending.regions, ending.vectors)
        last = Choice(*paid, np.empty(n, np.int32), np.empty(n))
        policy = table, vectors, memo, reporter, oracle
        done = run_lookahead(world, batch, *policy, last, sign, belief, scratch, workspace.stop)
    return _completed(batch, done)


def _completed(batch: Batch, done: int) -> Trials:
    return Trials(batch.returns[:done], batch.ends[:done], batch.trace[batch.trace[:, 0] >= 0])
