import numpy as np
from hypothesis import given

from rpomdp.model.analysis import absorbing_states, terminal_states, unreachable_states
from rpomdp.model.pomdp import POMDP
from rpomdp.testing import models
from tests import reference


def test_a_chain_with_a_side_entrance():
    moves = np.eye(5)[[[1, 2, 2, 1, 4], [0, 2, 2, 3, 4]]]
    model = POMDP(moves, np.ones((2, 5, 1)), [[0, 0, 0, 0, 0], [0, 0, 0, 0, 1]], 0.9, start=0)
    assert unreachable_states(model).tolist() == [3, 4]
    assert absorbing_states(model).tolist() == [2, 4]
    assert terminal_states(model).tolist() == [2]


@given(models(max_states=6, max_actions=2, previous_state=False, tiny_masses=False))
def test_agreement_with_dense_arrays(model):
    moves = reference.dense(model).T
    links = moves.sum(axis=0) + np.eye(model.n_states)
    reached = model.start @ np.linalg.matrix_power(links, model.n_states)
    assert np.array_equal(unreachable_states(model), np.flatnonzero(reached == 0))
    stays = (moves.diagonal(axis1=1, axis2=2) == 1).all(axis=0)
    assert np.array_equal(absorbing_states(model), np.flatnonzero(stays))
