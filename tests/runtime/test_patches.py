import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rpomdp.regions.vectors import packed
from rpomdp.runtime.patches import difference, patched

NUMBERS = st.sampled_from([0.0, -0.0, 1.5, float("nan")])


def region(size):
    row = st.tuples(st.integers(0, 1), st.lists(NUMBERS, min_size=size, max_size=size))
    return st.lists(row, max_size=2)


def build(sizes, regions):
    rows = [row for rows in regions for row in rows]
    count, values = np.array([len(rows) for rows in regions]), [x for r in rows for x in r[1]]
    return packed(np.array(sizes), count, np.array([r[0] for r in rows]), np.array(values, float))


@given(st.lists(st.integers(1, 3), min_size=1, max_size=5), st.data())
def test_a_patch_holds_the_changed_regions_and_restores_every_bit(sizes, data):
    before = [data.draw(region(size)) for size in sizes]
    after = [data.draw(st.just(old) | region(n)) for old, n in zip(before, sizes, strict=True)]
    old, new = build(sizes, before), build(sizes, after)
    patch = difference(old, new)
    changed = [r for r in range(len(sizes)) if repr(before[r]) != repr(after[r])]
    assert patch.regions.tolist() == changed
    for ours, theirs in zip(patched(old, patch), new, strict=True):
        assert (ours.dtype, ours.tobytes()) == (theirs.dtype, theirs.tobytes())


def test_other_layouts_have_no_patch():
    vectors = build([1, 1], [[(0, [1.0])], [(0, [2.0])]])
    assert difference(vectors, vectors._replace(offset=vectors.offset[::-1])) is None
    assert difference(vectors, build([1], [[(0, [1.0])]])) is None
