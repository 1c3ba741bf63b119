"""Each solver on the paper's offices, against its target for time and memory on two cores."""

import pytest

from rpomdp.benchmark import run_suite

OFFICES = ["office-a", "office-a-noisy", "office-b", "office-b-noisy"]
MB = 2**20
TARGETS = {
    "incprune-radius-1": ({"methods": "incprune", "radii": 1, "epsilons": 1e-3}, 10, 500 * MB),
    "points-radius-1": ({"radii": 1, "epsilons": 1e-3}, 0.25, 500 * MB),
    "bracket-radius-2": ({"radii": 2, "gaps": 0.002}, 15, 1024 * MB),
    "bracket-radius-3": ({"radii": 3, "gaps": 0.01}, 120, 1024 * MB),
}


def measure(benchmark, model, **settings):
    """The benchmark's own time is the whole process; the solver's is in its extra information."""
    settings = {"threads": 2, "time_limits": 240, "peers": False} | settings
    (row,) = benchmark.pedantic(run_suite, (model,), settings, rounds=1).rows
    benchmark.extra_info.update(row)
    return row


@pytest.mark.parametrize("model", OFFICES)
@pytest.mark.parametrize("target", TARGETS)
def test_offices(benchmark, model, target):
    settings, seconds, memory = TARGETS[target]
    row = measure(benchmark, model, **settings)
    assert row["status"] == "converged"
    assert row["seconds"] <= seconds
    assert row["peak_bytes"] <= memory


@pytest.mark.parametrize("model", ["office-a", "office-b"])
def test_radius_two_proved_everywhere(benchmark, model):
    row = measure(benchmark, model, radii=2, epsilons=1e-3)
    assert row["residual"] <= 1e-3
    assert row["seconds"] <= 120


@pytest.mark.parametrize("model", OFFICES)
def test_plan(benchmark, model):
    row = measure(benchmark, model, methods="plan", time_limits=3)
    assert 0 < row["lower"] <= row["upper"]
    assert row["peak_bytes"] <= 1024 * MB
