"""``rpomdp bench``."""

import shutil
import textwrap
from statistics import geometric_mean
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rpomdp.cli import live, options, output, reading, saving
from rpomdp.cli.bench_tables import solver, tables
from rpomdp.common import figures
from rpomdp.errors import OptionError

if TYPE_CHECKING:
    from rpomdp.benchmark import Report


def _several(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=f"{metavar},...", help=text)


Words = list[str] | None
Models = Annotated[
    Words,
    Argument(
        metavar="MODEL...",
        help="Files, folders, .tsv lists or built-ins. Default: tiger and the paper's offices.",
    ),
]
Suite = Annotated[
    str | None,
    Option(
        "--suite", metavar="families", help="Plan the large worlds, or those named, beside QMDP."
    ),
]
Methods = Annotated[Words, _several("--method", "M", "auto, incprune, points, bracket or plan.")]
Radii = Annotated[
    Words, _several("--radius", "K", "Or 'exact': the default, but for 1 in built-in offices.")
]
Horizons = Annotated[Words, _several("--horizon", "H", "Or 'infinite': the default.")]
Discounts = Annotated[Words, _several("--discount", "D", "Or 'model', its own: the default.")]
Epsilons = Annotated[Words, _several("--epsilon", "E", "Residuals to prove. Default: 0.001.")]
Gaps = Annotated[Words, _several("--gap", "G", "Gaps to reach. Default for bracket, plan: 0.001.")]
Threads = Annotated[Words, _several("--threads", "N", "Default: all cores.")]
TimeLimits = Annotated[Words, _several("--time-limit", "SECONDS", "For each case. Default: 60.")]
MemoryLimits = Annotated[Words, _several("--memory-limit", "SIZE", "Such as 500M or 4G.")]
Lp = Annotated[str, Option("--lp", metavar="auto|highs", help="highs sends every LP to HiGHS.")]
Tolerance = Annotated[float | None, Option("--tolerance", metavar="T", help="The pruning margin.")]
Repeats = Annotated[int, Option("--repeats", metavar="N", help="Report the median of N runs.")]
Grace = Annotated[
    float, Option("--grace", metavar="SECONDS", help="Kill a process this long past its limit.")
]
Peers = Annotated[bool, Option("--peers/--no-peers", help="Run the peers that are on PATH.")]
PomdpSolve = Annotated[str | None, Option("--pomdp-solve", metavar="PATH", help="Where it is.")]
Sarsop = Annotated[str | None, Option("--sarsop", metavar="PATH", help="Where pomdpsol is.")]
Outputs = Annotated[
    Words, Option("-o", "--output", metavar="FILE", help="Save as .json or .csv. May be repeated.")
]


def command(
    models: Models = None,
    suite: Suite = None,
    method: Methods = None,
    radius: Radii = None,
    horizon: Horizons = None,
    discount: Discounts = None,
    start: reading.Start = None,
    reach: reading.Reach = None,
    avoid: reading.Avoid = None,
    within: reading.Within = None,
    cost: reading.Cost = False,
    reward_model: reading.RewardModel = None,
    epsilon: Epsilons = None,
    gap: Gaps = None,
    threads: Threads = None,
    time_limit: TimeLimits = None,
    memory_limit: MemoryLimits = None,
    lp: Lp = "auto",
    tolerance: Tolerance = None,
    repeats: Repeats = 1,
    grace: Grace = 30.0,
    peers: Peers = True,
    pomdp_solve: PomdpSolve = None,
    sarsop: Sarsop = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    resume: options.Resume = False,
    paths: Outputs = None,
    as_json: options.Json = False,
) -> None:
    """Time a suite of models, beside pomdp-solve and SARSOP.

    Every combination of the listed settings is a case, and runs in a process of its own. With
    --resume and no --checkpoint, the JSON output is the checkpoint.
    """
    from rpomdp.benchmark import report, run_suite

    paths, inputs = paths or [], {f"the model {name}": name for name in models or []}
    results = [path for path in paths if report.suffix(path) == ".json"]
    for path in paths:
        saving.check_target(path, inputs if path in results else inputs | {"the JSON": checkpoint})
    if resume and checkpoint is None and results:
        checkpoint = results[0]
    with live.working("listing the cases") as update:
        done = run_suite(
            models or [],
            methods=_values("method", method, str),
            radii=_values("radius", radius, int, "exact"),
            horizons=_values("horizon", horizon, int, "infinite"),
            discounts=_values("discount", discount, float, "model"),
            epsilons=_values("epsilon", epsilon, float),
            gaps=_values("gap", gap, float),
            threads=_values("threads", threads, int),
            time_limits=_values("time-limit", time_limit, float),
            memory_limits=_values("memory-limit", memory_limit, str),
            lp=lp,
            tolerance=tolerance,
            repeats=repeats,
            grace=grace,
            peers=peers,
            pomdp_solve=pomdp_solve,
            sarsop=sarsop,
            client=scheduler,
            checkpoint=checkpoint,
            resume=resume,
            progress=lambda now: update(f"{len(now.rows)} of {now.cases} cases done"),
            suite=suite,
            start=start,
            reach=reach,
            avoid=avoid,
            within=within,
            cost=cost,
            reward_model=reward_model,
        )
    try:
        for path in paths:
            done.save(path)
    finally:
        output.emit(
            as_json, report.record(done), _lines(done, checkpoint or next(iter(results), ""))
        )


def _values(flag: str, given: Words, kind: type, none: str | None = None) -> list[Any]:
    """The values of an option that may be repeated, or hold a list with commas."""
    words = [word.strip() for item in given or [] for word in item.split(",")]
    try:
        return [None if word == none else kind(word) for word in words]
    except ValueError:
        what = ("whole numbers" if kind is int else "numbers") + (f" or {none!r}" if none else "")
        raise OptionError(f"--{flag} takes {what}, not {','.join(words)!r}") from None


def _lines(report: "Report", saved: str) -> list[str]:
    rows, width = report.rows, shutil.get_terminal_size().columns
    messages = [f"{r['model']} ({solver(r)}): {r['message']}" for r in rows if r["message"]]
    summary = [part for line in _summary(report, saved) for part in _wrapped(line, width)]
    return [*tables(rows, width), *messages, *summary]


def _wrapped(line: str, width: int) -> list[str]:
    return textwrap.wrap(
        line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _summary(report: "Report", saved: str) -> list[str]:
    rows, lines = report.rows, []
    for peer, planned in (("pomdp-solve", False), ("SARSOP", True)):
        timed = [r for r in rows if r["speedup"] and (r["method"] == "plan") == planned]
        if timed:
            mean = geometric_mean(row["speedup"] for row in timed)
            least = "at least " * any(row["peer_status"] == "time_limit" for row in timed)
            cases = figures.plural(len(timed), "case")
            lines.append(f"Speed-up over {peer}: {least}{mean:.3g}x in geometric mean of {cases}")
    if any(row["earnings"] is not None or row["qmdp_earnings"] is not None for row in rows):
        lines.append("Bounds are proved. Simulated figures are means with their standard errors.")
    lines += [f"Machine: {machine}" for machine in dict.fromkeys(row["machine"] for row in rows)]
    if report.status != "complete":
        advice = f"; --resume goes on from {saved}" if saved else ""
        lines.append(f"Interrupted after {len(rows)} of {report.cases} cases{advice}")
    return lines
