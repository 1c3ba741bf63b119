"""An update whose purges are too large for one worker is still the backup, on any threads."""

import numpy as np
import pytest

import rpomdp
from rpomdp.solvers.exact import parallel_purge, updates
from tests.cases import assert_identical, overlapping_pairs, random_model
from tests.solvers.exact.test_finite_horizon import assert_equals_the_tree

CASES = {
    "plain": {"states": 4},
    "one action": {"actions": 1},
    "penalty": {"penalty": -1e9},
    "regions": {"states": 4},
}


@pytest.fixture
def shared_sums(monkeypatch):
    """Makes small purges count as large, and lists the sizes of those that are shared."""
    for module in (parallel_purge, updates):
        monkeypatch.setattr(module, "LARGE_CROSS_SUM", 3)
        monkeypatch.setattr(module, "LARGE_UNION", 5)
    monkeypatch.setattr(updates, "_WORTH_SHARING", 0.0)
    sizes, cross_sum = [], parallel_purge.Purger.cross_sum

    def noting(self, a, b):
        sizes.append((len(a), len(b)))
        return cross_sum(self, a, b)

    monkeypatch.setattr(parallel_purge.Purger, "cross_sum", noting)
    return sizes


@pytest.mark.parametrize("lp", ["auto", "highs"])
@pytest.mark.parametrize("case", ["plain", "penalty", "regions"])
def test_values_equal_the_tree(shared_sums, case, lp):
    model = random_model(2, observations=3, discount=0.9, **CASES[case])
    regions = overlapping_pairs(model) if case == "regions" else None
    options = {"regions": regions, "horizon": 3, "lp": lp, "tolerance": 1e-10}
    one, three = (rpomdp.solve(model, threads=n, **options) for n in (1, 3))
    assert any(second > 1 for _, second in shared_sums)
    assert_identical(one, three)
    assert_equals_the_tree(model, one, 1e-6 if case == "penalty" else 1e-8)


@pytest.mark.parametrize("case", CASES)
def test_coarse_shared_purges_are_paid_for_in_the_bounds(request, case):
    model = random_model(2, observations=3, discount=0.9, **CASES[case])
    options = {"horizon": 4, "initial": 4 * np.eye(model.n_states)}
    options["regions"] = overlapping_pairs(model) if case == "regions" else None
    fine = rpomdp.solve(model, tolerance=1e-6, **options)
    sizes = request.getfixturevalue("shared_sums")
    coarse = rpomdp.solve(model, tolerance=0.03, **options)
    assert sizes
    assert coarse.lower <= fine.upper and fine.lower <= coarse.upper
