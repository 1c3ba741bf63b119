"""``rpomdp paper``."""

import contextlib
import math
from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

from rpomdp.cli import live, options, output

Method = Annotated[
    str, Option("--method", metavar="M", help="auto, incprune (the paper's) or points.")
]


def command(
    trials: options.Trials = 1000,
    seed: options.Seed = 0,
    method: Method = "auto",
    threads: options.Threads = None,
    as_json: options.Json = False,
) -> None:
    """Reproduce the three tables of Zhang and Liu (1997)."""
    from rpomdp import paper
    from rpomdp.common.options import one_of

    one_of("method", method, ("auto", "incprune", "points"))
    rows, total = list[dict[str, Any]](), len(paper.PUBLISHED)
    with live.working(f"0 of {total} done") as update, contextlib.suppress(KeyboardInterrupt):
        for done in paper.experiments(trials=trials, seed=seed, method=method, threads=threads):
            scores = {
                "without_oracle": done.without_oracle._asdict(),
                "with_oracle": done.with_oracle._asdict(),
                "paper": paper.PUBLISHED[done.world, done.radius]._asdict(),
            }
            rows.append(done._asdict() | scores)
            update(f"{len(rows)} of {total} done")
    record = {
        "status": "complete" if len(rows) == total else "interrupted",
        "trials": trials,
        "steps": paper.STEPS,
        "seed": seed,
        "method": method,
        "experiments": rows,
    }
    lines = [
        f"Seconds to solve to a residual of {paper.EPSILON} (the paper's are on a SPARC20)",
        *_times(rows),
        "",
        "Average reward with the standard models",
        *_rewards([row for row in rows if not row["world"].endswith("noisy")]),
        "",
        "Average reward with the noisy models",
        *_rewards([row for row in rows if row["world"].endswith("noisy")]),
        "",
        f"{trials:,} trials of at most {paper.STEPS} steps from a known start; the goal declared "
        "at step n pays 0.99^n.",
        "The maps are a reconstruction. An unfinished trial never declared the goal.",
    ]
    if len(rows) < total:
        lines.append(f"Interrupted after {len(rows)} of {total} experiments.")
    output.emit(as_json, record, lines)


def _times(rows: Sequence[dict[str, Any]]) -> list[str]:
    body = [
        (row["world"], row["radius"], f"{row['seconds']:.3f}", f"{row['paper']['seconds']:g}")
        for row in rows
    ]
    return output.table([("World", "Radius", "Here", "Paper"), *body])


def _rewards(rows: Sequence[dict[str, Any]]) -> list[str]:
    head = ["World", "Radius", "Without oracle", "Paper", "With oracle", "Paper"]
    return output.table([[*head, "Difference", "Paper", "Unfinished"], *map(_reward_row, rows)])


def _reward_row(row: dict[str, Any]) -> list[str]:
    cells, theirs = [row["world"], row["radius"]], row["paper"]
    for key in ("without_oracle", "with_oracle"):
        mean, stderr = row[key]["mean"], row[key]["stderr"]
        error = f" +/- {stderr:.3f}" if math.isfinite(stderr) else ""
        cells += [f"{mean:.3f}{error}", f"{theirs[key]:.3f}"]
    return [
        *cells,
        f"{row['with_oracle']['mean'] - row['without_oracle']['mean']:.3f}",
        f"{theirs['with_oracle'] - theirs['without_oracle']:.3f}",
        f"{row['without_oracle']['unfinished']:.0%}",
    ]
