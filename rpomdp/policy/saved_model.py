"""The model inside a saved solution: its arrays, and its part of the header."""

from typing import Any

from rpomdp.model.averaging import Expectation
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp.model.rewards import check_means
from rpomdp.policy.saved_arrays import Arrays
from rpomdp_kernels.arrays import Dynamics, OutcomeRewards

_NAMES = ("state_names", "action_names", "observation_names", "visible_names")
_OPTIONAL = ("visible", "available", "terminal")
_BY_OUTCOME = tuple(f"reward_{field}" for field in OutcomeRewards._fields)


def model_arrays(model: POMDP, prefix: str) -> dict[str, Any]:
    named = model.dynamics._asdict() | {
        key: getattr(model, key) for key in ("rewards", "start", *_OPTIONAL)
    }
    if model.outcome_rewards is not None:
        named |= zip(_BY_OUTCOME, model.outcome_rewards, strict=True)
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
    names, by_outcome = [f"{prefix}_{name}" for name in _BY_OUTCOME], None
    if any(name in arrays for name in names):
        by_outcome = OutcomeRewards(*(arrays[name] for name in names))
    means = arrays[f"{prefix}_rewards"]
    model = from_dynamics(
        Dynamics(*(arrays[f"{prefix}_{name}"] for name in Dynamics._fields)),
        header["n_observations"],
        Expectation(means, bool(header.get("rewards_averaged")), by_outcome),
        header["discount"],
        arrays[f"{prefix}_start"],
        must_terminate=bool(header.get("must_terminate")),
        **{key: arrays.get(f"{prefix}_{key}") for key in _OPTIONAL},
        **{key: header[key] for key in (*_NAMES, "values", "name")},
    )
    if model.outcome_rewards is not None:
        check_means(model.rewards, model.outcome_rewards, model.dynamics, model.axes)
    model.discount_overridden = bool(header["discount_overridden"])
    model.start_overridden = bool(header.get("start_overridden"))
    return model
