"""The model inside a saved solution: its arrays, and its part of the header."""

from typing import Any

from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp.policy.saved_arrays import Arrays
from rpomdp_kernels.arrays import Dynamics

_NAMES = ("state_names", "action_names", "observation_names", "visible_names")
_OPTIONAL = ("visible", "available", "terminal")


def model_arrays(model: POMDP, prefix: str) -> dict[str, Any]:
    named = model.dynamics._asdict() | {
        key: getattr(model, key) for key in ("rewards", "start", *_OPTIONAL)
    }
    return {f"{prefix}_{name}": array for name, array in named.items() if array is not None}


def model_header(model: POMDP) -> dict[str, Any]:
    plain = (
        "name",
        "n_observations",
        "discount",
        "discount_overridden",
        "values",
        "must_terminate",
    )
    names = {key: getattr(model, key) for key in _NAMES}
    listed = {key: None if given is None else list(given) for key, given in names.items()}
    averaged = {"rewards_averaged": True} if model.rewards_averaged else {}
    started = {"start_overridden": model.start_overridden}
    return {key: getattr(model, key) for key in plain} | listed | averaged | started


def read_model(header: Arrays, arrays: Arrays, prefix: str) -> POMDP:
    model = from_dynamics(
        Dynamics(*(arrays[f"{prefix}_{name}"] for name in Dynamics._fields)),
        header["n_observations"],
        arrays[f"{prefix}_rewards"],
        header["discount"],
        arrays[f"{prefix}_start"],
        must_terminate=bool(header.get("must_terminate")),
        **{key: arrays.get(f"{prefix}_{key}") for key in _OPTIONAL},
        **{key: header[key] for key in (*_NAMES, "values", "name")},
    )
    model.discount_overridden = bool(header["discount_overridden"])
    model.rewards_averaged = bool(header.get("rewards_averaged"))
    model.start_overridden = bool(header.get("start_overridden"))
    return model
