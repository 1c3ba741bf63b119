"""Solutions, plans and checkpoints as ``.npz`` files with no pickle. See docs/saving.md.

Kernels do not check indices, so everything that they will index by is checked here, except
the solver's state in a checkpoint, which has a checksum.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rpomdp.common.atomic import PathLike, atomic_write
from rpomdp.common.progress import Margins, Progress, Summary
from rpomdp.common.rows import spans, starts_of
from rpomdp.errors import ModelError, SolutionError
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp.policy.value_function import ValueFunction
from rpomdp.regions.systems import index_regions, natural_regions, owners, same_regions
from rpomdp.regions.vectors import packed, take
from rpomdp_kernels.acting.controller import Graph
from rpomdp_kernels.arrays import Dynamics, Ints, Longs, Regions, Vectors

FORMAT, VERSION = "rpomdp-solution", 1
_NAMES = ("state_names", "action_names", "observation_names", "visible_names")
Arrays = Mapping[str, Any]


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
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kind": "solution" if function.graph is None else "plan",
        "imported": function.imported,
        "task": task,
        "state_checksum": _checksum(state or {}),
        "finite": function.finite,
        "known_start": summary.known_start,
        "model": _model_header(model),
        "margins": {k: x for k, x in summary.margins._asdict().items() if math.isfinite(x)},
    } | {
        key: getattr(summary, key)
        for key in ("status", "method", "lps", "history", "advice", "radius")
    }
    arrays = {f"model_{name}": array for name, array in model.dynamics._asdict().items()}
    arrays |= {"model_rewards": model.rewards, "model_start": model.start}
    if model.visible is not None:
        arrays["model_visible"] = model.visible
    arrays |= {"region_sizes": sizes, "region_states": function.regions.state}
    if function.graph is not None:
        stages = function.stages
        graph = function.graph._asdict()
        arrays |= {f"graph_{name}": graph[name] for name in Graph._fields[1:]}
    else:
        stages = [take(stage, sizes) for stage in function.stages]
    if function.links is not None:
        arrays["controller_links"] = function.links.ravel()
    arrays["counts"] = np.array([stage.count for stage in stages])
    arrays["actions"] = np.concatenate([stage.action for stage in stages])
    arrays["values"] = (
        stages[0].values if len(stages) == 1 else np.concatenate([s.values for s in stages])
    )
    arrays |= {f"state_{name}": value for name, value in (state or {}).items()}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def _checksum(state: Arrays) -> int:
    total = 0
    for name in sorted(state):
        array = np.ascontiguousarray(state[name])
        total = zlib.crc32(f"{name} {array.dtype} {array.shape}".encode(), total)
        total = zlib.crc32(array.ravel().data, total)
    return total


def _model_header(model: POMDP) -> dict[str, Any]:
    plain = ("name", "n_observations", "discount", "discount_overridden", "values")
    names = {key: getattr(model, key) for key in _NAMES}
    listed = {key: None if given is None else list(given) for key, given in names.items()}
    averaged = {"rewards_averaged": True} if model.rewards_averaged else {}
    return {key: getattr(model, key) for key in plain} | listed | averaged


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
    if header["version"] != VERSION:
        raise SolutionError(
            f"{path} has format version {header['version']}, and this rpomdp reads version "
            f"{VERSION}; upgrade rpomdp"
        )
    return header


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} are not consistent")


def _indices(arrays: Arrays, name: str, least: int, end: float, dtype: Any = np.int64) -> Any:
    array = arrays[name]
    _require(array.dtype.kind == "i" and array.ndim == (2 if name == "counts" else 1), name)
    _require(array.size == 0 or (least <= array.min() and array.max() < end), name)
    return np.ascontiguousarray(array, dtype)


def _model(header: Arrays, arrays: Arrays) -> POMDP:
    model = from_dynamics(
        Dynamics(*(arrays[f"model_{name}"] for name in Dynamics._fields)),
        header["n_observations"],
        arrays["model_rewards"],
        header["discount"],
        arrays["model_start"],
        visible=arrays.get("model_visible"),
        **{key: header[key] for key in (*_NAMES, "values", "name")},
    )
    model.discount_overridden = bool(header["discount_overridden"])
    model.rewards_averaged = bool(header.get("rewards_averaged"))
    return model


def _regions(model: POMDP, arrays: Arrays) -> Regions:
    n = model.n_states
    start = starts_of(_indices(arrays, "region_sizes", 1, n + 1))
    state = _indices(arrays, "region_states", 0, n, np.int32)
    _require(start[-1] == len(state) and np.bincount(state, minlength=n).all(), "regions")
    _require((np.diff(owners(start) * np.int64(n) + state) > 0).all(), "regions")
    return index_regions(start, state, n)


def _value_function(header: Arrays, arrays: Arrays) -> ValueFunction:
    model = _model(header["model"], arrays)
    regions = _regions(model, arrays)
    sizes, counts = np.diff(regions.start), _indices(arrays, "counts", 1, 2**31)
    actions = _indices(arrays, "actions", 0, model.n_actions, np.int32)
    values = np.ascontiguousarray(arrays["values"], np.float64)
    slots, places = starts_of(counts.sum(axis=1)), starts_of(counts @ sizes)
    _require(len(counts) == 1 or (header["finite"] and len(counts) > 0), "stages")
    _require(slots[-1] == len(actions) and places[-1] <= len(values), "vectors")
    _require(values.ndim == 1 and np.isfinite(values).all(), "values")
    stages = [
        packed(sizes, count, actions[slots[t] : slots[t + 1]], values[places[t] : places[t + 1]])
        for t, count in enumerate(counts)
    ]
    if not header.get("imported") and header["kind"] != "plan":
        return ValueFunction(model, regions, stages, header["finite"])
    _require(same_regions(regions, natural_regions(model)), "regions")
    if header.get("imported"):
        links = _links(model, stages[0], arrays) if "controller_links" in arrays else None
        return ValueFunction(model, regions, stages[:1], imported=True, links=links)
    vectors = stages[0]._replace(values=values)
    return ValueFunction(model, regions, [vectors], graph=_graph(model, sizes, vectors, arrays))


def _summary(header: Arrays) -> Summary:
    history = tuple(Progress(*moment) for moment in header["history"])
    _require(history, "progress reports")
    lps = {key: int(header["lps"][key]) for key in ("kernel", "highs")}
    margins = Margins(**{key: float(x) for key, x in header.get("margins", {}).items()})
    plain = {key: header[key] for key in ("status", "method", "advice", "radius", "known_start")}
    return Summary(lps=lps, history=history, margins=margins, **plain)


def _links(model: POMDP, vectors: Vectors, arrays: Arrays) -> Ints:
    nodes = len(vectors.action)
    links = _indices(arrays, "controller_links", -1, nodes, np.int32)
    _require(len(vectors.count) == 1 and len(links) == nodes * model.n_observations, "links")
    return links.reshape(nodes, -1)


def _graph(model: POMDP, sizes: Longs, vectors: Vectors, arrays: Arrays) -> Graph:
    blocks, observations = len(sizes) * model.n_actions, model.n_observations
    block = _indices(arrays, "graph_block", 0, blocks, np.int32)
    offset = _indices(arrays, "graph_offset", -1, len(vectors.values))
    links = _indices(arrays, "graph_links", 0, len(block), np.int32)
    labels = _indices(arrays, "graph_labels", -1, len(sizes) * observations)
    link_start = _indices(arrays, "graph_link_start", 0, len(links) + 1)
    label_start = _indices(arrays, "graph_label_start", 0, len(labels) + 1)
    region, lengths, working = block // model.n_actions, np.diff(label_start), len(vectors.offset)
    _require(len(lengths) == blocks and lengths.min() >= 0 and link_start[0] == 0, "labels")
    _require(np.array_equal(np.diff(link_start), lengths[block]), "links")
    _require(
        len(offset) == len(block) and (offset + sizes[region] <= len(vectors.values)).all(), "nodes"
    )
    _require(np.array_equal(region[:working], owners(starts_of(vectors.count))), "nodes")
    reached = labels[spans(label_start[block], lengths[block])]
    _require(((reached < 0) | (reached // observations == region[links])).all(), "links")
    return Graph(observations, block, offset, link_start, links, label_start, labels)
