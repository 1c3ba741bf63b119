"""Time to read and write the largest public models."""

from pathlib import Path

import pytest

from rpomdp.formats.loading import load, save_model

MODELS = Path(__file__).resolve().parents[2] / "shared" / "models"
STATES = {
    "tiger.95.POMDP": 2,
    "cit.POMDP": 284,
    "RockSample_7_8.pomdp.gz": 12_545,
    "RockSample_7_8.pomdpx": 12_800,
    "RockSample_11_11.pomdpx": 249_856,
}

pytestmark = pytest.mark.skipif(not MODELS.is_dir(), reason="needs the public models in ../shared")


@pytest.mark.parametrize("name", STATES)
def test_load(benchmark, name):
    model = benchmark.pedantic(load, (MODELS / name,), rounds=3)
    assert model.n_states == STATES[name]


@pytest.mark.parametrize("suffix", [".pomdp", ".pomdpx"])
def test_save(benchmark, tmp_path, suffix):
    model, path = load(MODELS / "RockSample_7_8.pomdp.gz"), tmp_path / f"model{suffix}"
    benchmark.pedantic(save_model, (model, path), rounds=3)
    assert load(path).difference(model) is None
