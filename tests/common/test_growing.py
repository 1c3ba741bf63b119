"""An array that grows at its end."""

import pickle

import numpy as np

from rpomdp.common.growing import GrowingArray


def test_a_view_stays_whole_while_the_array_grows():
    items = GrowingArray(np.arange(3))
    view = items.array
    items.append(np.arange(3, 10**6))
    assert view.tolist() == [0, 1, 2]
    del view
    items.append(np.arange(10**6, 2 * 10**6))
    assert np.array_equal(items.array, np.arange(2 * 10**6)) and items.rewrites == 0


def test_only_its_items_are_pickled():
    items = GrowingArray(np.arange(10**5))
    items.truncate(4)
    data = pickle.dumps(items)
    assert len(data) < 1000 and pickle.loads(data).array.tolist() == [0, 1, 2, 3]
    assert items.rewrites == 1
