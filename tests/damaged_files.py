"""Saved files with their parts swapped, cut and mixed. Each must be refused, or tell the truth.

A longer run than the test's: ``python -m tests.damaged_files FOLDER SEED COUNT``.
"""

import json
import pickle
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rpomdp
from rpomdp.policy.saved_model import model_arrays
from rpomdp.policy.saved_state import state_checksum
from tests.cases import overlapping_pairs, random_model
from tests.goals import goal_model

GROUPS = ("model_", "plan_", "state_", "plan_link", "state_point", "state_row", "header")


def arrays_of(path):
    with np.load(path) as arrays:
        return dict(arrays)


def with_header(arrays, /, **changes):
    """A change of None takes the entry out."""
    header = json.loads(arrays["header"].tobytes()) | changes
    header = {key: x for key, x in header.items() if x is not None or key not in changes}
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def as_version_3(arrays):
    """With no checksum but that of the solver's state, which is made to fit."""
    state = {name[6:]: array for name, array in arrays.items() if name.startswith("state_")}
    plain = {"version": 3, "checksum": None, "arrays": None}
    return with_header(arrays, **plain, state_checksum=state_checksum(state))


class Kind(NamedTuple):
    run: object
    options: dict
    accuracy: str = "gap"
    goals: bool = False

    def model(self, seed):
        if self.goals:
            return goal_model(4 + seed, "sure-cost")
        return random_model(seed, states=4, visible=self.options.get("known_start", False))

    def go(self, model, size, **options):
        """A limit of time is there only in case a damaged run never converges."""
        options = self.options | options | ({self.accuracy: size} if self.accuracy else {})
        if "regions" in options:
            options["regions"] = overlapping_pairs(model)
        return self.run(model, threads=1, time_limit=2, **options)


KINDS = {
    "plan": Kind(rpomdp.plan, {}),
    "visible": Kind(rpomdp.plan, {"known_start": True}),
    "steps": Kind(rpomdp.plan, {"horizon": 3}),
    "dead-ends": Kind(rpomdp.plan, {}, goals=True),
    "bracket": Kind(rpomdp.solve, {"method": "bracket", "regions": True}),
    "points": Kind(rpomdp.solve, {"method": "points"}, "epsilon"),
    "horizon": Kind(rpomdp.solve, {"horizon": 3}, ""),
}


def damaged(arrays, other, rng):
    """Returns the arrays with one part changed, and a few words on how."""
    name = rng.choice(sorted(set(arrays) - {"header"}))
    array, how = arrays[name], rng.choice(["mix", "mix all", "swap", "roll", "cut", "drop", "type"])
    flat = array.ravel().copy()
    if how == "mix all":
        name = rng.choice(GROUPS)
        kept = {key: x for key, x in arrays.items() if not key.startswith(name)}
        return kept | {key: x for key, x in other.items() if key.startswith(name)}, f"{how} {name}"
    if how == "drop" or not flat.size:
        return {key: x for key, x in arrays.items() if key != name}, f"drop {name}"
    if how == "mix":
        array = other.get(name, array)
    elif how == "swap":
        pair = rng.integers(flat.size, size=2)
        flat[pair] = flat[pair[::-1]]
        array = flat.reshape(array.shape)
    elif how == "roll":
        array = np.roll(array, rng.integers(1, 4))
    elif how == "cut":
        array = np.atleast_1d(array)[: rng.integers(len(np.atleast_1d(array)))]
    else:
        array = array.astype(
            rng.choice([">i8", "i8"] if array.dtype.kind == "i" else [">f8", "i8"])
        )
    return arrays | {name: array}, f"{how} {name}"


def assert_truthful(kind, solution, fresh):
    """The bounds meet those of a fresh run, and a plan's agent earns its side of them."""
    slack = 1e-6
    assert solution.lower is None or solution.lower <= fresh.upper + slack
    assert solution.upper is None or solution.upper >= fresh.lower - slack
    known = kind.options.get("known_start", False)
    run = rpomdp.simulate(solution.model, solution, trials=200, known_start=known, threads=1)
    if isinstance(solution, rpomdp.Plan):
        sign = solution.model.sign
        promised = solution.lower if sign > 0 else -solution.upper
        assert sign * run.mean >= promised - 5 * run.stderr - 0.01


def fuzz(folder, seed, count):
    rng, path, tally = np.random.default_rng(seed), Path(folder) / "damaged.npz", Counter()
    files, references = {}, {}
    for name, kind in KINDS.items():
        files[name] = []
        for model, size in [(0, 0.3), (0, 0.03), (1, 0.3)]:
            path.unlink(missing_ok=True)
            kind.go(kind.model(model), size, checkpoint=path)
            files[name].append(arrays_of(path))
    for case in range(count):
        name = rng.choice(list(KINDS))
        donor = name if rng.random() < 0.8 else rng.choice(list(KINDS))
        pair = files[name][rng.integers(3)], files[donor][rng.integers(3)]
        sealed = rng.random() < 0.2
        arrays, how = damaged(*(pair if sealed else map(as_version_3, pair)), rng)
        if not sealed and how.startswith(("cut", "drop", "type")):
            arrays = as_version_3(arrays)  # so that more than the state's checksum is tried
        np.savez(path, **arrays)
        if rng.random() < 0.05:
            content = bytearray(path.read_bytes())
            content[rng.integers(len(content))] ^= 1 << rng.integers(8)
            path.write_bytes(content)
        print(case, name, donor, "sealed" * sealed, how, file=sys.stderr, flush=True)
        kind = KINDS[donor if how == "mix all header" else name]
        try:
            solution = rpomdp.load_solution(path)
            key = id(kind), pickle.dumps(model_arrays(solution.model, "")), solution.model.discount
            fresh = references[key] = references.get(key) or kind.go(solution.model, 0.01)
            assert_truthful(kind, solution, fresh)
            tally["opened"] += 1
            assert_truthful(
                kind, kind.go(solution.model, 0.01, checkpoint=path, resume=True), fresh
            )
            tally["resumed"] += 1
        except rpomdp.SolutionError:
            tally["refused"] += 1
    return tally


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(fuzz(sys.argv[1], *map(int, sys.argv[2:]))))
