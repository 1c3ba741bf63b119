"""Saved solutions and plans."""

import json

import numpy as np
import pytest

import rpomdp
from tests.cases import KINDS, assert_identical, overlapping_pairs, random_model

MAKERS = {
    "exact": rpomdp.solve,
    "regional": lambda model: rpomdp.solve(model, regions=overlapping_pairs(model)),
    "finite": lambda model: rpomdp.solve(model, radius=1, horizon=4),
    "bracket": lambda model: rpomdp.solve(model, gap=0.01),
    "unstarted": lambda model: rpomdp.solve(model, time_limit=0),
    "plan": lambda model: rpomdp.plan(model, known_start=True),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.npz"


@pytest.mark.parametrize("kind", ["plain", "previous-state", "visible-costs"])
@pytest.mark.parametrize("maker", MAKERS)
def test_a_round_trip_keeps_everything(path, maker, kind):
    model = random_model(0, **KINDS[kind])
    original = MAKERS[maker](model)
    original.save(path)
    with np.load(path, allow_pickle=False) as arrays:
        assert all(arrays[name].dtype.kind in "iuf" for name in arrays)
    loaded = rpomdp.load_solution(path)
    assert_identical(original, loaded)
    assert (type(loaded), repr(loaded)) == (type(original), repr(original))
    assert (loaded.history, loaded.lps) == (original.history, original.lps)
    assert model.difference(loaded.model) is None
    runs = [rpomdp.simulate(model, s, trials=20).returns for s in (original, loaded)]
    assert np.array_equal(*runs)


def test_names_and_the_file_name_are_kept(tmp_path):
    tiger = rpomdp.load("tiger")
    rpomdp.solve(tiger).save(tmp_path / "policy")
    assert [file.name for file in tmp_path.iterdir()] == ["policy"]
    assert rpomdp.load_solution(tmp_path / "policy").model.action_names == tiger.action_names
    assert rpomdp.load_solution(tmp_path / "policy", tiger).model is tiger


def test_another_model_is_refused(path):
    rpomdp.solve(random_model(0)).save(path)
    others = {
        "reward of": random_model(1),
        "3 states against 4": random_model(0, states=4),
        "discount": random_model(0, discount=0.5),
        "against costs": random_model(0, values="cost"),
    }
    for difference, other in others.items():
        with pytest.raises(rpomdp.SolutionError, match=f"another model: .*{difference}"):
            rpomdp.load_solution(path, other)


def test_missing_and_foreign_files_are_refused(path):
    with pytest.raises(rpomdp.SolutionError, match="cannot read"):
        rpomdp.load_solution(path)
    for write in (lambda: path.write_text("discount: 0.9"), lambda: np.savez(path, x=[1])):
        write()
        with pytest.raises(rpomdp.SolutionError, match="not an rpomdp solution"):
            rpomdp.load_solution(path)


def test_a_truncated_file_is_refused(path):
    rpomdp.plan(random_model(0)).save(path)
    whole = path.read_bytes()
    for length in range(0, len(whole), len(whole) // 30):
        path.write_bytes(whole[:length])
        with pytest.raises(rpomdp.SolutionError):
            rpomdp.load_solution(path)


def saved_arrays(solution, path):
    solution.save(path)
    with np.load(path) as arrays:
        return dict(arrays)


def test_a_newer_version_asks_for_an_upgrade(path):
    arrays = saved_arrays(rpomdp.solve(random_model(0)), path)
    header = json.loads(arrays["header"].tobytes()) | {"version": 999}
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(rpomdp.SolutionError, match=r"version 999.*upgrade"):
        rpomdp.load_solution(path)


def test_pickled_arrays_are_refused(path):
    arrays = saved_arrays(rpomdp.solve(random_model(0)), path)
    np.savez(path, **arrays | {"values": arrays["values"].astype(object)})
    with pytest.raises(rpomdp.SolutionError, match="pickle"):
        rpomdp.load_solution(path)


@pytest.mark.parametrize("maker", ["regional", "finite", "plan"])
def test_indices_out_of_range_and_short_arrays_are_refused(path, maker):
    arrays = saved_arrays(MAKERS[maker](random_model(0, states=4, visible=True)), path)
    for name, array in arrays.items():
        damaged = [array[:0]]
        if array.dtype.kind == "i":
            damaged += [array + 10**6, array - 10**6]
        for replacement in damaged:
            np.savez(path, **arrays | {name: replacement})
            with pytest.raises(rpomdp.SolutionError):
                rpomdp.load_solution(path)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    solution = rpomdp.solve(random_model(0))
    solution.save(path)
    before = path.read_bytes()

    def fail(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(rpomdp.WriteError, match="No space left"):
        solution.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
