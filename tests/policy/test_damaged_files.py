"""A file whose parts do not belong together is refused, and one that is whole never is."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import rpomdp
from rpomdp.policy import saved_arrays, storage
from tests.cases import KINDS, overlapping_pairs, random_model
from tests.damaged_files import arrays_of, as_version_3, with_header
from tests.goals import goal_model

ROOT = Path(__file__).parents[2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.npz"


def unsealed(solution, path):
    solution.save(path)
    return as_version_3(arrays_of(path))


def assert_refused(path, arrays, match):
    np.savez(path, **arrays)
    with pytest.raises(rpomdp.SolutionError, match=match):
        rpomdp.load_solution(path)


def test_files_with_parts_swapped_cut_and_mixed(tmp_path):
    command = [sys.executable, "-m", "tests.damaged_files", str(tmp_path), "0", "60"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    tally = json.loads(done.stdout)
    assert tally["refused"] > 20 and tally["resumed"] > 3


@pytest.mark.parametrize("kind", ["previous-state", "visible-costs", "penalty", "tiny", "huge"])
def test_whole_files_pass_without_their_checksums(path, kind):
    model = random_model(0, **KINDS[kind])
    gap = 0.05 * KINDS[kind].get("scale", 1)
    for run, options in [
        (rpomdp.plan, {"gap": gap}),
        (rpomdp.plan, {"gap": gap, "horizon": 3, "known_start": True}),
        (rpomdp.plan, {"gap": gap, "horizon": 50}),
        (rpomdp.solve, {"epsilon": gap, "regions": overlapping_pairs(model)}),
        (rpomdp.solve, {"horizon": 2}),
    ]:
        path.unlink(missing_ok=True)
        solution = run(model, checkpoint=path, threads=1, **options)
        np.savez_compressed(path, **as_version_3(arrays_of(path)))
        assert storage.read(path, model).summary.history == solution.history


@pytest.mark.parametrize("objective", ["chance", "cost", "sure-cost", "mixed"])
def test_whole_plans_for_goals_pass_without_their_checksums(path, objective):
    plan = rpomdp.plan(goal_model(4, objective), gap=0.1, time_limit=0.1)
    np.savez(path, **unsealed(plan, path))
    assert rpomdp.load_solution(path).lower == plan.lower


def test_the_checksums_cover_every_array_and_the_header(path):
    rpomdp.plan(random_model(2), gap=0.1).save(path)
    arrays = arrays_of(path)
    assert_refused(path, with_header(arrays, status="time_limit"), "header was altered")
    for name in set(arrays) - {"header"}:
        changed = arrays[name].copy()
        changed.view(np.uint8)[0] ^= 1
        assert_refused(path, arrays | {name: changed}, f"{name} is not the one that was saved")


@pytest.mark.parametrize("options", [{}, {"horizon": 4}, {"max_nodes": 3, "time_limit": 0.4}])
def test_a_controller_for_other_observations_is_refused(path, options):
    arrays = unsealed(rpomdp.plan(random_model(1, discount=0.8), gap=0.01, **options), path)
    signal = arrays["plan_lane_signal"]
    for wrong in (np.where(signal < 0, -1, 1 - signal), np.minimum(signal, 0)):
        assert_refused(path, arrays | {"plan_lane_signal": wrong}, "controller")


@pytest.mark.parametrize("run", [rpomdp.plan, rpomdp.solve])
def test_a_model_or_bounds_from_another_file_are_refused(path, run):
    own, other = (unsealed(run(random_model(0, shift=shift)), path) for shift in (0, 1))
    for name in ("model_rewards", "header"):
        assert_refused(path, other | {name: own[name]}, "not consistent")


def test_a_checkpoint_without_the_regions_of_its_state_is_refused(path):
    model, saving = rpomdp.office(rpomdp.generate_map(300)), {"checkpoint": path, "resume": True}
    model = model.with_start(7)
    rpomdp.plan(model, gap=10, **saving)
    arrays = arrays_of(path)
    kept = int(arrays["plan_region"].max()) + 1
    start = arrays["plan_region_start"][: kept + 1]
    assert kept <= arrays["state_around"].max()
    cut = {
        "plan_region_start": start,
        "plan_region_state": arrays["plan_region_state"][: start[-1]],
    }
    np.savez(path, **as_version_3(arrays | cut))
    with pytest.raises(rpomdp.SolutionError, match="around"):
        rpomdp.plan(model, gap=10, **saving)


def test_a_plan_with_the_state_of_another_checkpoint_is_refused(path):
    model, saving, files = random_model(1), {"checkpoint": path, "resume": True}, []
    for gap in (1, 1e-4):
        rpomdp.plan(model, gap=gap, **saving)
        files.append(arrays_of(path))
    for own, other in (files, files[::-1]):
        mixed = own | {name: other[name] for name in other if name.startswith("state_")}
        np.savez(path, **as_version_3(mixed))
        with pytest.raises(rpomdp.SolutionError, match="damaged"):
            rpomdp.plan(model, **saving)


@pytest.mark.parametrize("run", [rpomdp.plan, rpomdp.solve])
def test_an_array_that_unpacks_to_too_much_is_never_read(path, monkeypatch, run):
    run(random_model(0), gap=0.1, checkpoint=path)
    arrays, read_array, sizes = as_version_3(arrays_of(path)), saved_arrays.npy.read_array, []

    def measured(*arguments, **options):
        array = read_array(*arguments, **options)
        sizes.append(array.nbytes)
        return array

    monkeypatch.setattr(saved_arrays.npy, "read_array", measured)
    for name, array in arrays.items():
        large = np.zeros((*array.shape[:-1], 2**20 // array.itemsize), array.dtype)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for key, each in (arrays | {name: large}).items():
                with archive.open(f"{key}.npy", "w") as file:
                    np.save(file, each)
        with pytest.raises(rpomdp.SolutionError):
            storage.read(path, None)
        assert max(sizes, default=0) < 2**20, name
