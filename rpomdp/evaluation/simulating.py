"""`simulate` and `compare`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rpomdp.common import options
from rpomdp.errors import OptionError
from rpomdp.evaluation.policies import runnable
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.episodes import AgentMaker, Episodes
from rpomdp.policy.simulation import (
    TRACE,
    Request,
    Simulation,
    Trials,
    run_solution,
    step_limit,
    summarised,
)
from rpomdp.policy.solution import Plan, Solution
from rpomdp.runtime.run import Run


def simulate(
    model: POMDP,
    solution: Any,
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
    """Run a policy from the model's start belief.

    Args:
        solution: A solution or a plan; ``"qmdp"``; a function from the belief to an action; or an
            agent with ``act()`` and ``observe(action, observation)``, or a factory of them. Your
            own code runs on one thread, here.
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
    policy = runnable(model, solution)
    trials, seed = options.whole("trials", trials, 1), options.whole("seed", seed, 0) % 2**63
    if known_start is None:
        known_start = isinstance(policy, Plan) and policy.known_start
    limit = step_limit(model, _horizon(policy), steps)
    request = Request(trials, limit, seed, bool(known_start), bool(oracle))
    if oracle and (isinstance(policy, Plan) or not isinstance(solution, Solution)):
        kind = "a plan" if isinstance(policy, Plan) else "this policy"
        raise OptionError(f"{kind} is for the real model, and has no oracle")
    if client is not None and not isinstance(policy, Solution):
        raise OptionError("your own policy runs in this process, and takes no client")
    run = Run(threads, time_limit, client=client)
    run.memory.require(64 * trials, f"{trials:,} trials", "run fewer trials")
    if isinstance(policy, Solution):
        return run_solution(model, policy.value_function, request, run)
    return summarised(
        model, request, run, run.supervise(lambda: _run_own(model, policy, request, run))
    )


def _horizon(policy: Solution | AgentMaker) -> int | None:
    return policy.horizon if isinstance(policy, Solution) else None


def _run_own(model: POMDP, make: AgentMaker, request: Request, run: Run) -> Trials:
    episodes = Episodes(model, make, request.seed, request.known_start)
    returns, ends, trace = [], [], list[tuple[int, int, int]]()
    for trial in range(request.trials):
        total, weight, end = 0.0, 1.0, episodes.first_state(trial)
        for step in episodes.run(trial, request.steps):
            if run.reason is not None:
                break
            total, end = total + weight * step.reward(model), step.following
            weight *= model.discount
            if trial == 0 and len(trace) < TRACE:
                trace.append((step.state, step.action, step.observation))
        if run.reason is not None:
            break
        returns.append(total)
        ends.append(end)
    return Trials(
        np.array(returns), np.array(ends, np.int64), np.array(trace, np.int64).reshape(-1, 3)
    )


class Difference(NamedTuple):
    mean: float
    stderr: float


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What :func:`compare` returns. ``results`` has each policy's `Simulation`, by name."""

    results: dict[str, Simulation]

    def difference(self, one: str, other: str) -> Difference:
        """The first's return (or cost) less the second's, over the trials that both completed."""
        if unknown := [name for name in (one, other) if name not in self.results]:
            raise OptionError(f"no policy {unknown[0]!r} was compared, only {list(self.results)}")
        count = min(self.results[one].trials, self.results[other].trials)
        gaps = self.results[one].returns[:count] - self.results[other].returns[:count]
        stderr = float(gaps.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf
        return Difference(float(gaps.mean()) if count else math.nan, stderr)

    def __repr__(self) -> str:
        first, *others = self.results
        gaps = ((name, *self.difference(name, first)) for name in others)
        rest = "".join(f"; {name} {mean:+.4g} ± {stderr:.2g}" for name, mean, stderr in gaps)
        return f"<Comparison: {first} {self.results[first].mean:.6g}{rest}>"


def compare(
    model: POMDP,
    policies: Mapping[str, Any],
    *,
    trials: int = 1000,
    steps: int | None = None,
    seed: int = 0,
    known_start: bool = False,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Comparison:
    """Simulate named policies on the same start states and random numbers, and for as many steps.

    The policies and the keywords are those of :func:`simulate`. They share the time equally.

    Example:
        >>> import rpomdp
        >>> tiger = rpomdp.load("tiger")
        >>> result = compare(tiger, {"qmdp": "qmdp", "timid": lambda belief: "listen"}, trials=50)
        >>> result.difference("qmdp", "timid").mean > 0
        True
    """
    if not isinstance(policies, Mapping) or not policies:
        raise OptionError("policies must be a dict from names to policies, with at least one")
    horizons = [_horizon(runnable(model, policy)) for policy in policies.values()]
    limit = step_limit(model, min(filter(None, horizons), default=None), steps)
    if time_limit is not None and time_limit != math.inf:
        time_limit = options.positive("time_limit", time_limit, zero=True) / len(policies)
    results: dict[str, Simulation] = {}
    for name, policy in policies.items():
        interrupted = any(result.status == "interrupted" for result in results.values())
        results[name] = simulate(
            model, policy, trials=trials, steps=limit, seed=seed, known_start=known_start,
            time_limit=0 if interrupted else time_limit, threads=threads,
        )  # fmt: skip
    return Comparison(results)
