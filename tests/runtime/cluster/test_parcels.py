"""Large data travels in parts, and arrives whole and fit for kernels."""

import numpy as np
import pytest

from rpomdp.common.growing import GrowingArray
from rpomdp.runtime.cluster import parcels


@pytest.mark.parametrize("size", [1, 13, 4096])
def test_an_item_arrives_whole_in_parts_of_any_size(monkeypatch, size):
    monkeypatch.setattr(parcels, "PART", size)
    grid = np.arange(12, dtype=np.int32).reshape(3, 4)
    arrays = [grid, grid.T, grid[:, 1], grid > 4, np.empty((0, 3)), np.array(2.5), grid]
    arrays.append(np.frombuffer(bytes(range(17)), offset=1))
    parts = list(parcels.parts_of({"arrays": arrays, "more": ("text", GrowingArray(grid[0]))}))
    assert max(len(part.data) for part in parts) <= size
    arrival = parcels.Arrival(parts[0].forms)
    assert arrival.missing == parts[0].whole_size
    for part in parts:
        arrival.add(part)
        arrival.add(part)  # one that is out of turn is passed over
    item = arrival.item()
    assert (item["more"][0], item["more"][1].array.tolist()) == ("text", [0, 1, 2, 3])
    for sent, arrived in zip(arrays, item["arrays"], strict=True):
        assert np.array_equal(arrived, sent) and arrived.dtype == sent.dtype
        assert arrived.flags.carray and arrived.ctypes.data % 64 == 0
