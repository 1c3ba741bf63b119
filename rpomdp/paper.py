"""The experiments of Zhang and Liu (1997, Section 13), beside the figures that they report."""

from collections.abc import Iterator
from typing import NamedTuple

from rpomdp.common import options
from rpomdp.errors import MemoryLimitError
from rpomdp.evaluation.simulating import simulate
from rpomdp.formats.loading import load
from rpomdp.policy.simulation import Simulation
from rpomdp.solvers.solve import solve

STEPS = 100  # the paper's limit on a trial
EPSILON = 1e-3  # the paper's threshold for the residual


class Figures(NamedTuple):
    """The time of a solve, and its policy's average reward without and with the oracle."""

    seconds: float
    without_oracle: float
    with_oracle: float


# By world and radius. The times are CPU seconds on a SPARC20.
PUBLISHED = {
    ("office-a", 0): Figures(1.26, 0.806535, 0.827788),
    ("office-a", 1): Figures(3373, 0.815695, 0.818534),
    ("office-b", 0): Figures(0.61, 0.866118, 0.883271),
    ("office-b", 1): Figures(2437, 0.868533, 0.876356),
    ("office-a-noisy", 0): Figures(1.35, 0.596670, 0.812898),
    ("office-a-noisy", 1): Figures(5984, 0.634934, 0.722441),
    ("office-b-noisy", 0): Figures(0.72, 0.445653, 0.871903),
    ("office-b-noisy", 1): Figures(3952, 0.565099, 0.818365),
}


class Score(NamedTuple):
    """A simulation in the paper's scoring."""

    mean: float
    stderr: float
    unfinished: float


class Experiment(NamedTuple):
    """One world at one radius, as measured here."""

    world: str
    radius: int
    seconds: float
    without_oracle: Score
    with_oracle: Score


def experiments(
    *, trials: int = 1000, seed: int = 0, method: str = "auto", threads: int | None = None
) -> Iterator[Experiment]:
    """Solve and simulate each world at radius 0 and 1. Ctrl-C in a run ends the series early."""
    options.whole("trials", trials, 1)
    for world, radius in PUBLISHED:
        model, scores = load(world), []
        solution = solve(model, radius=radius, epsilon=EPSILON, method=method, threads=threads)
        if solution.status == "interrupted":
            return
        if solution.status == "memory_limit":
            raise MemoryLimitError(solution.advice)
        for oracle in (False, True):
            run = simulate(
                model,
                solution,
                trials=trials,
                steps=STEPS,
                seed=seed,
                oracle=oracle,
                known_start=True,
                threads=threads,
            )
            if run.status != "complete":
                return
            scores.append(_score(run, model.discount))
        yield Experiment(world, radius, solution.seconds, *scores)


def _score(run: Simulation, discount: float) -> Score:
    """The paper pays discount ** n for n steps, the declaration included: one more discounting."""
    return Score(discount * run.mean, discount * run.stderr, run.unfinished)
