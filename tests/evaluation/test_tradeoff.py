"""The loop that grows the radius."""

import numpy as np
import pytest

import rpomdp
from tests.cases import interrupt_after, random_model


@pytest.mark.parametrize("sign", [1, -1])
def test_it_ends_where_the_regions_stop_growing(sign):
    rewards, values = sign * np.eye(2), "reward" if sign > 0 else "cost"
    moves = [[[0.6, 0.4], [0.4, 0.6]]] * 2
    model = rpomdp.POMDP(moves, np.ones((2, 2, 1)), rewards, 0.5, values=values)
    result = rpomdp.tradeoff(model, time_limit=None)
    assert (result.status, len(result.stages)) == ("largest_radius", 1)
    assert result.best.gap > 0.3
    assert repr(result).startswith("<Tradeoff largest_radius: gap 0.4")


def test_it_ends_once_the_oracle_no_longer_matters():
    moves = [[[0.4, 0.6], [0.6, 0.4]]] * 2
    model, seen = rpomdp.POMDP(moves, np.ones((2, 2, 1)), np.eye(2), 0.5), []
    result = rpomdp.tradeoff(model, progress=seen.append)
    assert (result.status, [stage.radius for stage in seen]) == ("converged", [0, 1])
    assert result.best is seen[-1]
    assert seen[0].gap > 0.01 >= seen[1].gap


def test_it_goes_past_a_radius_that_only_changes_what_is_visible():
    moves = np.roll(np.eye(4), 1, axis=1)
    moves = [0.6 * moves + 0.4 * moves.T] * 2
    rewards = [[1, 1, 0, 0], [0, 0, 1, 1]]
    model = rpomdp.POMDP(moves, np.ones((2, 4, 1)), rewards, 0.5, visible=[0, 1, 0, 1])
    assert len(rpomdp.solve(model, radius=2).regions) == 2
    assert rpomdp.tradeoff(model).status == "converged"


@pytest.mark.parametrize(
    ("options", "status", "stages"),
    [
        ({"max_radius": 0}, "largest_radius", 1),
        ({"time_limit": 0}, "time_limit", 0),
        ({"progress": interrupt_after(1)}, "interrupted", 1),
    ],
)
def test_limits_keep_the_finished_stages(options, status, stages):
    result = rpomdp.tradeoff(random_model(0), gap=1e-6, **options)
    assert (result.status, len(result.stages)) == (status, stages)
    assert (result.best is None) == (stages == 0)
