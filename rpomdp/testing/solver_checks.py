"""Checks on what solvers return. They take any object with the attributes that they name."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import rpomdp
from rpomdp.errors import OptionError
from rpomdp.model.pomdp import POMDP
from rpomdp.testing.brute_force import (
    ROUNDING,
    Tree,
    need_an_end,
    require,
    sample_beliefs,
    show,
    simple_bounds,
    spread_out,
    typical_reward,
)
from rpomdp_kernels.arrays import Floats


def check_residual(
    model: POMDP, solution: Any, *, samples: int = 200, tolerance: float = 0.0, seed: int = 0
) -> None:
    """``solution.residual`` is at least the Bellman residual at sampled beliefs in each region.

    Reads ``solution.regions`` and ``solution.vectors(region)`` of an infinite-horizon solution.
    """
    regions = [np.asarray(region) for region in solution.regions]
    sets = [model.sign * np.asarray(solution.vectors(r)) for r in range(len(regions))]

    def value(beliefs: Floats, r: int) -> Floats:
        return (sets[r] @ beliefs[:, regions[r]].T).max(axis=0)

    tree, rng = Tree(model, regions), np.random.default_rng(seed)
    # Regions go through the backup in batches: each pass over the branches has a fixed cost.
    batch = max(1, 2_000_000 // (model.n_states * 2 * samples))
    for first in range(0, len(regions), batch):
        blocks = {
            r: spread_out(sample_beliefs(len(region), samples, rng), region, model.n_states)
            for r, region in enumerate(regions[first : first + batch], first)
        }
        beliefs = np.vstack(list(blocks.values()))
        before = np.concatenate([value(block, r) for r, block in blocks.items()])
        gaps = np.abs(tree.backup(np.asfortranarray(beliefs), value) - before)
        worst = gaps.argmax()
        require(
            gaps[worst] <= solution.residual + tolerance + ROUNDING * np.abs(before).max(),
            f"the residual is given as {solution.residual:.6g}, but one backup moves the value "
            f"at {show(beliefs[worst])} by {gaps[worst]:.6g}",
        )


def check_bounds(
    model: POMDP,
    lower: float,
    upper: float,
    *,
    regions: Sequence[Any] | None = None,
    known_start: bool = False,
    horizon: int | None = None,
    tolerance: float = 0.0,
) -> None:
    """``lower`` and ``upper`` can hold the value of the start belief, by a brute-force tree.

    The tree is exact for a short horizon on a small model. Otherwise it gives bounds of its own,
    and the check fails only if the two intervals do not meet. Cost models are bounded in costs.

    Args:
        regions: Bound the value with the oracle of this region system.
        known_start: Bound the mean value over start states that the agent is told.
    """
    need_an_end(model, horizon)
    tree = Tree(model, regions)
    ends = tree.bracket(tree.split(model.start, known_start), horizon, work=500_000)
    least, most = sorted(model.sign * end for end in ends)
    slack = tolerance + ROUNDING * max(abs(least), abs(most), typical_reward(model))
    require(
        lower <= upper + slack, f"the lower bound {lower:.10g} is above the upper, {upper:.10g}"
    )
    require(
        lower <= most + slack,
        f"the lower bound {lower:.10g} is above the true value, which is at most {most:.10g}",
    )
    require(
        upper >= least - slack,
        f"the upper bound {upper:.10g} is below the true value, which is at least {least:.10g}",
    )


def check_oracle_never_lowers_value(
    model: POMDP,
    regions: Sequence[Any],
    *,
    horizon: int = 3,
    solve: Callable[..., Any] | None = None,
    samples: int = 10,
    tolerance: float = 0.0,
    seed: int = 0,
) -> None:
    """An agent with the oracle does no worse than the best one without, in every region.

    ``solve(model, regions=, horizon=)``, by default ``rpomdp.solve``, must return an object with
    ``value(belief)``. The value without the oracle comes from a brute-force tree.
    """
    solution = (solve or rpomdp.solve)(model, regions=regions, horizon=horizon)
    tree, rng = Tree(model), np.random.default_rng(seed)
    for region in regions:
        states = [model.state_index(s) for s in region]
        for belief in spread_out(sample_beliefs(len(states), samples, rng), states, model.n_states):
            alone, _ = tree.bracket(tree.split(belief), horizon, work=100_000)
            helped = model.sign * solution.value(belief)
            require(
                helped >= alone - tolerance - ROUNDING * max(abs(alone), typical_reward(model)),
                f"at {show(belief)} the value is {model.sign * helped:.10g} with the oracle, "
                f"worse than the {model.sign * alone:.10g} that can be had without it",
            )


def check_agent_earns(
    model: POMDP,
    solution: Any,
    value: float | None = None,
    *,
    trials: int = 2000,
    horizon: int | None = None,
    oracle: bool = False,
    known_start: bool = False,
    simulate: Callable[..., Any] | None = None,
    tolerance: float = 0.0,
    seed: int = 0,
) -> None:
    """In simulation a solution's agent earns at least ``value``, or costs at most that.

    ``value`` defaults to ``solution.lower``, or ``solution.upper`` for costs, and then a plan's
    agent is that of ``plan.proved``. The check allows for five standard errors, for outcomes too
    rare to have been met, and for the discounted tail of an endless run. ``simulate`` defaults to
    ``rpomdp.simulate``.
    """
    if value is None:
        solution = solution.proved if isinstance(solution, rpomdp.Plan) else solution
        value = solution.lower if model.values == "reward" else solution.upper
    if value is None:
        raise OptionError("this solution has no bounds; give the value that it should earn")
    if model.sign * value == -math.inf:  # nothing was promised
        return
    need_an_end(model, horizon)
    discount = model.discount
    steps = horizon or (math.ceil(math.log(1e-6) / math.log(discount)) if discount else 1)
    result = (simulate or rpomdp.simulate)(
        model,
        solution,
        trials=trials,
        steps=steps,
        seed=seed,
        oracle=oracle,
        known_start=known_start,
    )
    best = float(simple_bounds(model, horizon)[1].max())
    rare = 5 / trials * max(best - model.sign * result.mean, typical_reward(model))
    tail = 0.0 if horizon else discount**steps * max(best, 0.0)
    slack = 5 * result.stderr + rare + tail + tolerance + ROUNDING * abs(value)
    require(
        model.sign * (result.mean - value) >= -slack,
        f"the agent's mean {model.values} over {trials} trials is {result.mean:.6g} "
        f"(standard error {result.stderr:.2g}), worse than the promised {value:.6g}",
    )
