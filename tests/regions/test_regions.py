"""Region systems and the oracle's rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import testing
from tests import reference
from tests.cases import random_model


def regions_of(model, **options):
    return [list(r) for r in rpomdp.solve(model, horizon=1, **options).regions]


@given(model=testing.models(max_states=7), radius=st.integers(0, 3))
def test_radius_regions_are_those_of_the_reference(model, radius):
    expected = reference.radius_regions(reference.dense(model), radius)
    assert regions_of(model, radius=radius) == expected


@pytest.mark.parametrize("radius", [1, 2, 5, 10**12])
def test_office_regions_are_those_of_the_reference(radius):
    model = rpomdp.office("R-o-o-o-o-o-o-G", noisy=True)
    expected = reference.radius_regions(reference.dense(model), min(radius, 40))
    assert regions_of(model, radius=radius) == expected


def test_given_regions_keep_their_order_and_take_names():
    tiger = rpomdp.load("tiger")
    assert regions_of(tiger, regions=[["tiger-right"], [1, "tiger-left", 1]]) == [[1], [0, 1]]


def test_regions_are_split_by_what_is_visible():
    model = random_model(0, states=4, visible=True)
    assert regions_of(model) == [[0, 2], [1, 3]]
    assert regions_of(model, regions=[[1, 2, 3], [0]]) == [[2], [1, 3], [0]]
    assert all(len(set(model.visible[r])) == 1 for r in regions_of(model, radius=2))


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ([[0, 1]], "miss state 2"),
        ([], "regions is empty"),
        ([[0, 1, 2], []], "region 1 is empty"),
        ([[0, 1], [3]], "region 1"),
        ([[0, 1, -1]], "region 0"),
        ([[0, 1, 2.5]], "region 0"),
        ([0, 1, 2], "region 0 must be a list"),
        ("012", "list of lists"),
    ],
)
def test_bad_regions_are_refused(regions, message):
    with pytest.raises(rpomdp.RegionError, match=message):
        regions_of(random_model(0), regions=regions)


@given(model=testing.models(max_states=5, max_actions=2), data=st.data())
def test_the_oracle_reports_what_the_reference_does(model, data):
    regions = data.draw(testing.region_systems(model))
    solution = rpomdp.solve(model, regions=regions, horizon=1)
    for a, table in enumerate(reference.outcomes(reference.dense(model), regions)):
        for o, r in np.ndindex(model.n_observations, len(regions)):
            agent = solution.agent()
            joint = model.start @ table.get((o, r), np.zeros((model.n_states,) * 2))
            if joint.any():
                agent.observe(a, o, region=r)
                assert agent.belief == pytest.approx(joint / joint.sum())
            else:
                with pytest.raises(rpomdp.ImpossibleObservationError, match=f"region {r}"):
                    agent.observe(a, o, region=r)
