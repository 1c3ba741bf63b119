"""``rpomdp plan``."""

from typing import Annotated

from typer import Option

import rpomdp
from rpomdp.cli import inputs, live, options, output, saving, summary
from rpomdp.cli.reading import AS_WRITTEN, Reading
from rpomdp.common import figures

Gap = Annotated[float, Option("--gap", metavar="G", help="Stop when the bounds are this close.")]
KnownStart = Annotated[
    bool, Option("--known-start", help="Bound the mean over start states told to the agent.")
]
Initial = Annotated[
    str | None,
    Option("--initial", metavar="FILE", help="Terminal values: a solution's or policy's vectors."),
]
MaxNodes = Annotated[
    int | None, Option("--max-nodes", metavar="N", help="Give a controller of at most N nodes.")
]


def command(
    model: options.Model,
    gap: Gap = 1e-3,
    known_start: KnownStart = False,
    horizon: options.Horizon = None,
    initial: Initial = None,
    max_nodes: MaxNodes = None,
    reading: Reading = AS_WRITTEN,
    time_limit: options.TimeLimit = None,
    memory_limit: options.MemoryLimit = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    resume: options.Resume = False,
    path: options.Output = None,
    as_json: options.Json = False,
) -> None:
    """Find a policy for the real model, with a proved gap.

    It runs until the gap, the time limit or Ctrl-C, and the plan is usable whichever ends it.
    """
    saving.check_output(
        path,
        {"the model": model, "the checkpoint": checkpoint},
        finite=bool(horizon) and not max_nodes,
    )
    saving.check_checkpoint(
        checkpoint, resume, {"the model": model, "the terminal values": initial}
    )
    pomdp = reading.load(model)
    with live.working("planning") as update:
        plan = rpomdp.plan(
            pomdp,
            gap=gap,
            known_start=known_start,
            horizon=horizon,
            max_nodes=max_nodes,
            initial=None if initial is None else inputs.solution(initial, pomdp),
            time_limit=time_limit,
            memory_limit=memory_limit,
            threads=threads,
            client=scheduler,
            checkpoint=checkpoint,
            resume=resume,
            progress=lambda moment: update(live.describe(moment, known_start)),
        )
    advice = summary.advice(plan, checkpoint, "use the plan as it is: its bounds hold")
    record = summary.record(plan) | {
        "known_start": known_start,
        "horizon": horizon,
        "nodes": plan.n_nodes,
        "advice": advice,
    }
    lower, upper = figures.bounds(plan.lower, plan.upper)
    below, above = "this plan earns at least that", "no policy earns more"
    if pomdp.values == "cost":
        below, above = "no policy pays less", "this plan pays at most that"
    lines = output.fields(
        {
            "Model": summary.model_line(pomdp),
            "Status": plan.status,
            "Horizon": horizon,
            "Start": "told to the agent" if known_start else "the model's start belief",
            "Lower bound": f"{lower} ({below})",
            "Upper bound": f"{upper} ({above})",
            "Gap": f"at most {figures.at_most(plan.upper - plan.lower)}",
            "Size": figures.plural(
                plan.n_nodes or plan.n_vectors, "node" if max_nodes else "vector"
            ),
            "Work": summary.work_line(plan),
            "Advice": advice,
        }
    )
    saving.finish(plan, path, as_json, record, lines)
