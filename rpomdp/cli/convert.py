"""``rpomdp convert``."""

from typing import Annotated

from typer import Argument, Option

import rpomdp
from rpomdp.cli import inputs, live, options, output, saving
from rpomdp.cli.reading import AS_WRITTEN, Reading
from rpomdp.errors import OptionError

Source = Annotated[str, Argument(metavar="IN", help="A model, a saved solution or a policy file.")]
Target = Annotated[
    str,
    Argument(
        metavar="OUT",
        help="A model: .pomdp or .pomdpx, with or without .gz. "
        "A solution: .npz, .alpha, .pg, .policy or .dot.",
    ),
]
Model = Annotated[
    str | None,
    Option("--model", metavar="MODEL", help="The model of a .alpha, .pg or SARSOP policy file."),
]


def command(
    source: Source,
    target: Target,
    model: Model = None,
    reading: Reading = AS_WRITTEN,
    as_json: options.Json = False,
) -> None:
    """Write a model or a solution in another format."""
    saving.check_target(target, {"the input": source, "the model": model})
    if saving.names_model(target):
        kind = "model"
        if model is not None:
            raise OptionError(f"--model is for converting a policy, and {target} names a model")
        rpomdp.save_model(inputs.model_or_saved(source, reading)[0], target)
    else:
        kind = "solution"
        _convert_solution(source, target, model, reading)
    record = {"kind": kind, "input": source, "output": target}
    output.emit(as_json, record, [f"Wrote the {kind} to {target}"])


def _convert_solution(source: str, target: str, model: str | None, reading: Reading) -> None:
    if model is None and not inputs.holds_model(source):
        raise OptionError(
            f"{source} is not a saved solution. To convert a model, end {target} in .pomdp or "
            ".pomdpx; to convert a policy file, name its model with --model"
        )
    if model is None and reading != AS_WRITTEN:
        flag = "--discount" if reading.discount is not None else "the flags for reading a model"
        raise OptionError(f"a solution keeps the discount and goal it was solved with; drop {flag}")
    if not (target.lower().endswith(".npz") or saving.names_policy(target)):
        raise OptionError(
            f"cannot tell a format from the name {target}; "
            "end it in .npz, .alpha, .pg, .policy or .dot"
        )
    with live.working("converting"):
        if model is None:
            solution = rpomdp.load_solution(source)
        else:
            solution = inputs.model_and_solution(model, source, reading)[1]
        saving.save(solution, target)
