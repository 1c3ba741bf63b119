"""Writing a command's files. Paths are checked before the work, and a failure loses no result."""

import contextlib
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rpomdp.cli import output
from rpomdp.common.atomic import check_writable
from rpomdp.errors import FormatError, OptionError, WriteError

if TYPE_CHECKING:
    from rpomdp import Solution


def names_model(path: str) -> bool:
    """Whether the path has the suffix of a model file."""
    return re.search(r"\.pomdpx?(\.gz)?$", path, re.IGNORECASE) is not None


def names_policy(path: str) -> bool:
    """Whether the path has the suffix of another tool's policy file."""
    if path.lower().endswith(".npz"):
        return False
    from rpomdp.formats.policies.files import POLICY_SUFFIXES

    return path.lower().endswith(tuple(POLICY_SUFFIXES))


def check_target(path: str, sources: Mapping[str, str | None]) -> None:
    """Refuse a path that cannot be written, or that is one of the described other files."""
    for what, source in sources.items():
        if source is not None and _same_file(path, source):
            raise OptionError(f"writing {path} would overwrite {what}; choose another name")
    check_writable(path)


def _same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_output(
    path: str | None,
    sources: Mapping[str, str | None],
    regional: bool = False,
    finite: bool = False,
) -> None:
    """Check the path that a solution is to be saved at, and that its format can hold one."""
    if path is None:
        return
    check_target(path, sources)
    if names_model(path):
        raise OptionError(f"{path} names a model file; end a solution's name in .npz")
    if regional and names_policy(path):
        raise OptionError(
            f"{path} cannot hold a solution by regions; end the name in .npz, "
            "or use 'rpomdp plan' for a policy that other programs can run"
        )
    if finite and names_policy(path) and not path.lower().endswith(".alpha"):
        raise OptionError(
            f"{path} cannot hold a policy that changes from step to step; "
            "end the name in .npz, or in .alpha for the first step's vectors"
        )
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in ("", ".npz") and not names_policy(path):
        advice = "for JSON, redirect the output of --json" if suffix == ".json" else "name it .npz"
        output.note(
            f"warning: {path} will be in rpomdp's own .npz format, a binary zip archive, "
            f"since {suffix} names no format that -o writes; {advice}"
        )


def check_checkpoint(path: str | None, resume: bool, sources: Mapping[str, str | None]) -> None:
    if path is None:
        return
    check_target(path, sources)
    if names_model(path) or names_policy(path):
        raise OptionError(f"a checkpoint is in rpomdp's own format; end {path} in .npz instead")
    if resume and not os.path.exists(path):
        output.note(f"there is no checkpoint at {path} yet; starting afresh")


def save(solution: "Solution", path: str) -> None:
    """Write in the format of the path's suffix, by default rpomdp's own."""
    if names_policy(path):
        from rpomdp.formats.policies.files import save_policy

        save_policy(solution, path)
    else:
        solution.save(path)


def finish(
    solution: "Solution | None",
    path: str | None,
    as_json: bool,
    record: Mapping[str, Any],
    lines: Sequence[str],
) -> None:
    """Save the solution and print the result. An error in saving is raised after printing."""
    if solution is None or path is None:
        output.emit(as_json, {**record, "output": None}, lines)
        return
    saved = None
    try:
        save(solution, path)
        saved = path
    except FormatError:
        # The format has refused the result, which may have taken hours.
        names = itertools.chain([f"{path}.npz"], (f"{path}.{k}.npz" for k in itertools.count(2)))
        spare = next(name for name in names if not os.path.lexists(name))
        with contextlib.suppress(WriteError):
            solution.save(spare)
            saved = spare
        raise
    finally:
        told = [] if saved is None else [f"Saved to {saved}"]
        output.emit(as_json, {**record, "output": saved}, [*lines, *told])
