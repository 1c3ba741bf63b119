import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpomdp.testing import beliefs, models, region_systems
from rpomdp.worlds.builtins import BUILTINS
from tests import reference

TIGER = reference.dense(BUILTINS["tiger"]())


def test_tiger_by_hand():
    # Listen twice, then open the other door if the two reports agree, or else listen again.
    third = 0.85**2 * 10 - 0.15**2 * 100 - 2 * 0.85 * 0.15
    values = [reference.tree_value(TIGER, [0.5, 0.5], horizon) for horizon in range(4)]
    assert values == pytest.approx([0, -1, -1.95, -1.95 + 0.95**2 * third])
    assert [len(reference.value_iteration(TIGER, horizon)[0]) for horizon in (1, 2)] == [3, 5]
    assert reference.mdp_values(TIGER) == pytest.approx([200, 200])
    listen = (-1 + 0.95 * 10) / (1 - 0.95**2)
    assert reference.fast_informed_bound(TIGER)[0] == pytest.approx([listen, listen])


def test_regions_of_a_corridor_with_an_exit():
    left, right, leave = np.eye(5)[[[0, 0, 1, 2, 4], [1, 2, 3, 3, 4], [4] * 5]]
    problem = reference.Problem(np.array([left, right, leave]), None, np.zeros((3, 5)), 0.9)
    assert reference.radius_regions(problem, 0) == [[0], [1], [2], [3], [4]]
    assert reference.radius_regions(problem, 1) == [[0, 1, 2], [1, 2, 3], [4]]
    assert reference.radius_regions(problem, 2) == [[0, 1, 2, 3], [4]]


def test_the_oracle_reports_the_best_supported_region_that_holds_the_state():
    regions = [[0, 1], [1, 2]]
    assert reference.oracle(regions, [0.1, 0.2, 0.7], 1) == 1
    assert reference.oracle(regions, [0.1, 0.2, 0.7], 0) == 0
    assert reference.oracle(regions, [0.3, 0.4, 0.1 + 0.2], 1) == 0


def test_prune_drops_duplicates_ties_and_mixtures():
    vectors = [[2, 0], [0, 2], [1, 1], [2, 0], [1.5, 0.4]]
    assert reference.prune(vectors).tolist() == [[0, 2], [2, 0]]


@settings(max_examples=10)
@given(models(max_states=3, max_actions=2, max_observations=2), st.data())
def test_vectors_backups_and_trees_agree(model, data):
    problem, regions = reference.dense(model), data.draw(region_systems(model))
    sets = reference.value_iteration(problem, 2, regions)
    belief = data.draw(beliefs(model, regions[0]))
    two, three = (reference.tree_value(problem, belief, h, regions) for h in (2, 3))
    assert (sets[0] @ belief[regions[0]]).max() == pytest.approx(two, abs=1e-7)
    assert reference.backup(problem, sets, belief, regions) == pytest.approx(three, abs=1e-7)
    assert three >= reference.tree_value(problem, belief, 3) - 1e-9


@given(models())
def test_single_states_as_regions_give_the_mdp(model):
    problem, corners = reference.dense(model), np.eye(model.n_states)
    regions = reference.radius_regions(problem, 0)
    values = [reference.tree_value(problem, corner, 2, regions) for corner in corners]
    assert values == pytest.approx(reference.mdp_values(problem, 2))
    informed = reference.fast_informed_bound(problem).max(axis=0)
    assert (informed <= reference.mdp_values(problem) + 1e-9).all()
