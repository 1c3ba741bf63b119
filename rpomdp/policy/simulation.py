"""Seeded simulation of a policy, with or without the oracle (Section 11)."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rpomdp.common import options
from rpomdp.common.rows import spans
from rpomdp.errors import OptionError
from rpomdp.model.analysis import terminal_states
from rpomdp.model.pomdp import POMDP, real_actions
from rpomdp.policy.agent import new_belief, new_oracle
from rpomdp.policy.lifted_values import LiftedValues, plan_values_of
from rpomdp.policy.plan_values import PlanValues, new_lookup
from rpomdp.policy.solution import Plan, Solution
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
_TRACE = 1000  # steps kept of the first trial, whose limit may be huge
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
        rewards_averaged: Whether the model was given rewards that vary with the next state or
            the observation. Each step then paid their mean: ``mean`` estimates the true mean, but
            ``stderr`` and the spread of ``returns`` are not those of real returns.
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
        figures += f", {self.unfinished:.0%} reached step {self.steps}"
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


def simulate(
    model: POMDP,
    solution: Solution,
    *,
    trials: int = 1000,
    steps: int | None = None,
    seed: int = 0,
    oracle: bool = False,
    known_start: bool | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    client: Any = None,
) -> Simulation:
    """Run a solution's or a plan's agent from the model's start belief.

    Args:
        steps: The step limit. By default the policy's horizon, or else the step at which the
            discount has shrunk rewards ten thousand times (100,000 at most). With a discount of 1
            it is 10,000, or ten for each state up to that limit.
        seed: The same seed gives the same trials on any number of threads or workers.
        oracle: Tell the agent the oracle's region after each step (Equation 13, not 15).
        known_start: Tell the agent its start state. By default, only for a plan made that way.

    Example:
        >>> import rpomdp
        >>> tiger = rpomdp.load("tiger")
        >>> result = simulate(tiger, rpomdp.solve(tiger), trials=2000)
        >>> abs(result.mean - 19.37) < 4 * result.stderr
        True
    """
    if not isinstance(solution, Solution):
        raise OptionError(f"expected a solution or a plan, not {type(solution).__name__}")
    solution.value_function.check_model(model)
    trials, seed = options.whole("trials", trials, 1), options.whole("seed", seed, 0) % 2**63
    steps = _step_limit(solution, steps)
    if known_start is None:
        known_start = isinstance(solution, Plan) and solution.known_start
    if oracle and isinstance(solution, Plan):
        raise OptionError("a plan is for the real model, and has no oracle")
    function, world = solution.value_function, model
    origin: Ints = np.arange(model.n_states, dtype=np.int32)
    if isinstance(function, LiftedValues):
        told = by_visible(model, model.start)
        parts = list(np.concatenate(told)[:, None]) if known_start else told
        world, origin = function.lifting.started(model.start, parts), function.lifting.origin
        function = function.inner
    run = Run(threads, time_limit, client=client)
    run.memory.require(64 * trials, f"{trials:,} trials", "run fewer trials")

    def work() -> list[tuple[Floats, Longs, Longs]]:
        size = -(-trials // (8 * run.workers.width))
        jobs = [
            (seed, first, min(size, trials - first), steps, bool(known_start), bool(oracle))
            for first in range(0, trials, size)
        ]
        try:
            setting = _setting(world, function, steps, bool(known_start), run)
            return run.workers.map(_run_trials, setting, None, jobs)
        except Stopped:
            return [(np.empty(0), np.empty(0, np.int64), np.empty((0, 3), np.int64))]

    done = run.supervise(work)
    returns, ends = np.concatenate([p[0] for p in done]), np.concatenate([p[1] for p in done])
    unfinished, count, trace = ~np.isin(ends, terminal_states(world)), len(returns), done[0][2]
    trace[:, 1] = real_actions(world, trace[:, 1], trace[:, 0])
    trace[:, 0] = origin[trace[:, 0]]
    return Simulation(
        mean=float(returns.mean()) if count else math.nan,
        stderr=float(returns.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf,
        trials=count,
        unfinished=float(unfinished.mean()) if count else 0.0,
        steps=steps,
        status="complete" if count == trials else run.reason or "interrupted",
        returns=returns,
        trace=trace,
        rewards_averaged=model.rewards_averaged,
    )


def _step_limit(solution: Solution, steps: int | None) -> int:
    if steps is not None:
        steps = min(options.whole("steps", steps, 1), 2**62)
        return steps if solution.horizon is None else min(steps, solution.horizon)
    if solution.horizon is not None:
        return solution.horizon
    if solution.model.discount == 1:
        if plan_values_of(solution.value_function) is None:  # its value may not be finite
            raise OptionError(
                "with a discount of 1 and no horizon, give a number of steps (--steps)"
            )
        return min(max(_UNDISCOUNTED_STEPS, 10 * solution.model.n_states), _MOST_STEPS)
    discount = max(solution.model.discount, _LEFT_OUT)
    return min(math.ceil(math.log(_LEFT_OUT) / math.log(discount)), _MOST_STEPS)


def _setting(
    model: POMDP, function: ValueFunction, steps: int, known_start: bool, run: Run
) -> _Setting | _PlanSetting:
    states = np.flatnonzero(model.start).astype(np.int32)
    terminal, weights = np.zeros(model.n_states, bool), model.start[states]
    terminal[terminal_states(model)] = True
    has_ending = not isinstance(function, PlanValues) or function.by_step
    ending = terminal_values(function) if steps == function.horizon and has_ending else None
    sign = 0.0 if ending is None else float(model.sign)
    if ending is not None:  # which vector pays there depends on the last belief, so trials go on
        terminal[ending.paying] = False
    start = states, weights, weights.cumsum()
    world = World(
        model.dynamics, model.rewards, model.discount, *start, visible_labels(model), terminal
    )
    if isinstance(function, PlanValues):
        first_node = function.first_nodes(model.start, known_start)
        return _PlanSetting(world, function.graph, first_node, sign)
    regions, vectors = function.regions, function.stages[-1]
    if function.imported:
        links = np.empty((0, 0), np.int32) if function.links is None else function.links
        return _Setting(world, regions, vectors, links=links)
    table = function.lookahead.table(run.threads)
    if function.finite:
        stages = stacked([function.stage(step, 1) for step in range(max(steps, 1))])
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
) -> tuple[Floats, Longs, Longs]:
    """The returns and last states of the completed trials, and the first one's trace."""
    actions, n = setting.world.rewards.shape
    trace = np.full((min(steps, _TRACE) if first == 0 else 0, 3), -1)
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


def _completed(batch: Batch, done: int) -> tuple[Floats, Longs, Longs]:
    return batch.returns[:done], batch.ends[:done], batch.trace[batch.trace[:, 0] >= 0]
