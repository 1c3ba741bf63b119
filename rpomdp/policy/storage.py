"""Solutions, plans and checkpoints as ``.npz`` files with no pickle. See docs/saving.md.

Kernels do not check indices, so everything that they will index by is checked here, except
the solver's state in a checkpoint, which has a checksum.
"""

import json
import math
import zipfile
import zlib
from typing import Any, NamedTuple

import numpy as np

from rpomdp.common.atomic import PathLike, atomic_write
from rpomdp.common.progress import Margins, Progress, Summary
from rpomdp.common.rows import starts_of
from rpomdp.errors import ModelError, SolutionError
from rpomdp.model.pomdp import POMDP
from rpomdp.policy.lifted_values import LiftedValues, plan_values_of
from rpomdp.policy.plan_files import migrate_plan, read_plan
from rpomdp.policy.plan_values import Deadline, PlanValues, steps_apart
from rpomdp.policy.saved_arrays import Arrays, indices, require
from rpomdp.policy.saved_model import model_arrays, model_header, read_model
from rpomdp.policy.value_function import ValueFunction
from rpomdp.regions.systems import index_regions, natural_regions, owners, same_regions
from rpomdp.regions.vectors import packed, take
from rpomdp_kernels.arrays import Ints, Longs, Regions, Vectors

FORMAT, VERSION = "rpomdp-solution", 4


class Contents(NamedTuple):
    """What a file holds. Only a checkpoint has a task, and its solver's state."""

    value_function: ValueFunction
    summary: Summary
    task: Arrays | None
    state: Arrays


def write(
    path: PathLike,
    function: ValueFunction,
    summary: Summary,
    task: Arrays | None = None,
    state: Arrays | None = None,
) -> None:
    model, sizes = function.model, np.diff(function.regions.start)
    plan = plan_values_of(function)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kind": "solution" if plan is None else "plan",
        "imported": function.imported,
        "task": task,
        "state_checksum": _checksum(state or {}),
        "finite": function.finite,
        "known_start": summary.known_start,
        "model": model_header(model),
        "margins": {k: x for k, x in summary.margins._asdict().items() if math.isfinite(x)},
    } | {
        key: getattr(summary, key)
        for key in ("status", "method", "lps", "history", "advice", "radius")
    }
    arrays = model_arrays(model, "model")
    arrays |= {"region_sizes": sizes, "region_states": function.regions.state}
    if isinstance(function, LiftedValues):
        header["lifted"] = model_header(function.inner.model)
        arrays |= model_arrays(function.inner.model, "lifted") | {"origin": function.lifting.origin}
    if plan is not None:
        header["deadline"] = plan.deadline
        arrays |= {} if plan.small is None else {"small_actions": plan.small}
        arrays |= {f"plan_{name}": array for name, array in plan.arrays._asdict().items()}
    else:
        arrays |= _stage_arrays(function, sizes)
    arrays |= {f"state_{name}": value for name, value in (state or {}).items()}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def _stage_arrays(function: ValueFunction, sizes: Longs) -> Arrays:
    stages = [take(stage, sizes) for stage in function.stages]
    values = [stage.values for stage in stages]
    return {
        "counts": np.array([stage.count for stage in stages]),
        "actions": np.concatenate([stage.action for stage in stages]),
        "values": values[0] if len(values) == 1 else np.concatenate(values),
    } | ({} if function.links is None else {"controller_links": function.links.ravel()})


def _checksum(state: Arrays) -> int:
    total = 0
    for name in sorted(state):
        array = np.ascontiguousarray(state[name])
        total = zlib.crc32(f"{name} {array.dtype} {array.shape}".encode(), total)
        total = zlib.crc32(array.ravel().data, total)
    return total


def read(path: PathLike, model: POMDP | None, with_state: bool = True) -> Contents:
    """If a model is given, the file's must pose the same problem."""
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise SolutionError(f"{path} is not an rpomdp solution, plan or checkpoint")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                header = _header(arrays, path)
                function, summary = _value_function(header, arrays), _summary(header)
                names = [name for name in arrays if with_state and name.startswith("state_")]
                state = {name.removeprefix("state_"): arrays[name] for name in names}
                if state and _checksum(state) != header["state_checksum"]:
                    raise ValueError("its solver's state was altered")
    except SolutionError:
        raise
    except OSError as error:
        raise SolutionError(f"cannot read {path}: {error.strerror or error}") from error
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, MemoryError, OverflowError),
        *(ValueError, KeyError, IndexError, TypeError, AttributeError, ModelError),
    ) as error:
        raise SolutionError(f"{path} is truncated or damaged: {error}") from error
    if model is not None:
        function.check_model(model)
    return Contents(function, summary, header.get("task"), state)


def _header(arrays: Arrays, path: PathLike) -> dict[str, Any]:
    header = json.loads(arrays["header"].tobytes()) if "header" in arrays else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise SolutionError(f"{path} is not an rpomdp solution, plan or checkpoint")
    if header["version"] not in range(1, VERSION + 1):
        raise SolutionError(
            f"{path} has format version {header['version']}, and this rpomdp reads up to "
            f"version {VERSION}; upgrade rpomdp"
        )
    return header


def _regions(model: POMDP, arrays: Arrays) -> Regions:
    n = model.n_states
    start = starts_of(indices(arrays, "region_sizes", 1, n + 1))
    state = indices(arrays, "region_states", 0, n, np.int32)
    require(start[-1] == len(state) and np.bincount(state, minlength=n).all(), "regions")
    require((np.diff(owners(start) * np.int64(n) + state) > 0).all(), "regions")
    return index_regions(start, state, n)


def _value_function(header: Arrays, arrays: Arrays) -> ValueFunction:
    model = read_model(header["model"], arrays, "model")
    regions = _regions(model, arrays)
    if header["kind"] == "plan" and header["version"] > 1:
        require(same_regions(regions, natural_regions(model)), "regions")
        return _plan(model, header, arrays)
    sizes, counts = np.diff(regions.start), indices(arrays, "counts", 1, 2**31)
    actions = indices(arrays, "actions", 0, model.n_actions, np.int32)
    values = np.ascontiguousarray(arrays["values"], np.float64)
    slots, places = starts_of(counts.sum(axis=1)), starts_of(counts @ sizes)
    require(len(counts) == 1 or (header["finite"] and len(counts) > 0), "stages")
    require(slots[-1] == len(actions) and places[-1] <= len(values), "vectors")
    require(values.ndim == 1 and np.isfinite(values).all(), "values")
    stages = [
        packed(sizes, count, actions[slots[t] : slots[t + 1]], values[places[t] : places[t + 1]])
        for t, count in enumerate(counts)
    ]
    if not header.get("imported") and header["kind"] != "plan":
        return ValueFunction(model, regions, stages, header["finite"])
    require(same_regions(regions, natural_regions(model)), "regions")
    if header.get("imported"):
        links = _links(model, stages[0], arrays) if "controller_links" in arrays else None
        return ValueFunction(model, regions, stages[:1], imported=True, links=links)
    vectors = stages[0]._replace(values=values)
    return PlanValues(model, migrate_plan(model, regions, vectors, arrays))


def _plan(model: POMDP, header: Arrays, arrays: Arrays) -> ValueFunction:
    deadline = None
    if header.get("deadline") is not None:
        steps, tail = header["deadline"]
        deadline = Deadline(int(steps), None if tail is None else float(tail))
        require(deadline.steps > 0 and math.isfinite(deadline.tail or 0), "steps")
    inner = read_model(header["lifted"], arrays, "lifted") if "lifted" in header else model
    controller = read_plan(inner, natural_regions(inner), arrays, steps_apart(deadline))
    small = None
    if "small_actions" in arrays:
        small = indices(arrays, "small_actions", 0, model.n_actions, np.int32)
        require(len(controller.block) == len(small) * len(controller.fallback), "nodes")
    plan = PlanValues(inner, controller, deadline, small)
    if inner is model:
        return plan
    origin = indices(arrays, "origin", 0, model.n_states, np.int32)
    alike = (inner.n_actions, inner.n_observations) == (model.n_actions, model.n_observations)
    require(alike and len(origin) == inner.n_states and deadline is None, "restated states")
    return LiftedValues(model, plan, origin)


def _summary(header: Arrays) -> Summary:
    history = tuple(Progress(*moment) for moment in header["history"])
    require(history, "progress reports")
    lps = {key: int(header["lps"][key]) for key in ("kernel", "highs")}
    margins = Margins(**{key: float(x) for key, x in header.get("margins", {}).items()})
    plain = {key: header[key] for key in ("status", "method", "advice", "radius", "known_start")}
    return Summary(lps=lps, history=history, margins=margins, **plain)


def _links(model: POMDP, vectors: Vectors, arrays: Arrays) -> Ints:
    nodes = len(vectors.action)
    links = indices(arrays, "controller_links", -1, nodes, np.int32)
    require(len(vectors.count) == 1 and len(links) == nodes * model.n_observations, "links")
    return links.reshape(nodes, -1)
