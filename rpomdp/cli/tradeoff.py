"""``rpomdp tradeoff``."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import rpomdp
from rpomdp.cli import live, options, output, saving, summary
from rpomdp.cli.reading import AS_WRITTEN, Reading
from rpomdp.common import figures

if TYPE_CHECKING:
    from rpomdp.evaluation.tradeoff import Stage

Gap = Annotated[
    float, Option("--gap", metavar="G", help="Stop when the oracle adds no more than this.")
]
MaxRadius = Annotated[
    int | None, Option("--max-radius", metavar="K", help="The last radius to try.")
]
Output = Annotated[
    str | None,
    Option("-o", "--output", metavar="FILE", help="Save the best radius's solution (.npz)."),
]


def command(
    model: options.Model,
    gap: Gap = 0.01,
    max_radius: MaxRadius = None,
    trials: options.Trials = 1000,
    steps: options.Steps = None,
    seed: options.Seed = 0,
    reading: Reading = AS_WRITTEN,
    time_limit: options.TimeLimit = 60.0,
    memory_limit: options.MemoryLimit = None,
    threads: options.Threads = None,
    path: Output = None,
    as_json: options.Json = False,
) -> None:
    """Grow the radius until the oracle no longer matters.

    Each radius is solved, and its policy simulated with and without the oracle.
    """
    saving.check_output(path, {"the model": model}, regional=True)
    pomdp = reading.load(model)
    with live.working("radius 0") as update:
        result = rpomdp.tradeoff(
            pomdp,
            gap=gap,
            max_radius=max_radius,
            trials=trials,
            steps=steps,
            seed=seed,
            time_limit=None if time_limit == math.inf else time_limit,
            memory_limit=memory_limit,
            threads=threads,
            progress=lambda done: update(
                f"radius {done.radius + 1} (the gap at radius {done.radius} was {done.gap:.3g})"
            ),
        )
    best, advice = result.best, None
    if best is None:
        advice = "no radius was finished, so there is no solution; allow more time"
    elif result.status not in ("converged", "interrupted"):
        advice = "the gap was not met; 'rpomdp plan' makes a policy that needs no oracle"
    record = {
        **summary.model_record(pomdp),
        "status": result.status,
        "radius": best and best.radius,
        "gap": best and best.gap,
        "seconds": result.seconds,
        "stages": [_record(stage) for stage in result.stages],
        "advice": advice,
    }
    lines = output.fields(
        {
            "Model": summary.model_line(pomdp),
            "Status": f"{result.status} after {result.seconds:.2f} s",
            "Best radius": record["radius"],
            "Advice": advice,
        }
    )
    if result.stages:
        head = [
            "Radius",
            "Solve",
            "Regions",
            "Vectors",
            f"Known-start {figures.worth(pomdp.values)}",
        ]
        head += ["With oracle", "Without", "Simulated gap"]
        lines += ["", *output.table([head, *map(_row, result.stages)], left=2)]
    if pomdp.discount == 1:
        lines += [_unfinished(stage) for stage in result.stages if stage.without_oracle.unfinished]
    saving.finish(None if best is None else best.solution, path, as_json, record, lines)


def _record(stage: "Stage") -> dict[str, Any]:
    solution = stage.solution
    solved = ("status", "known_start_value", "residual", "lower", "upper", "seconds")
    simulated = ("mean", "stderr", "trials", "unfinished", "steps")
    return {
        "radius": stage.radius,
        "regions": len(solution.regions),
        "vectors": solution.n_vectors,
        **{key: getattr(solution, key) for key in solved},
        "with_oracle": {key: getattr(stage.with_oracle, key) for key in simulated},
        "without_oracle": {key: getattr(stage.without_oracle, key) for key in simulated},
        "gap": stage.gap,
    }


def _unfinished(stage: "Stage") -> str:
    alone = stage.without_oracle
    return (
        f"At radius {stage.radius} without the oracle, {100 * alone.unfinished:.3g}% of trials "
        f"were unfinished at step {alone.steps:,}."
    )


def _row(stage: "Stage") -> list[object]:
    solution = stage.solution
    return [
        stage.radius,
        solution.status,
        f"{len(solution.regions):,}",
        f"{solution.n_vectors:,}",
        f"{solution.known_start_value:.6g}",
        *(figures.estimate(r.mean, r.stderr) for r in (stage.with_oracle, stage.without_oracle)),
        f"{stage.gap:.3g}",
    ]
