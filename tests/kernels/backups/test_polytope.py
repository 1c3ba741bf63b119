import numpy as np
import pytest

from rpomdp.solvers.points.certificates import _storage
from rpomdp_kernels.backups.polytope import TOP, begin, cut
from rpomdp_kernels.compiling.jit import kernel


@kernel
def cut_once(polytope, first, second, stop):
    begin(polytope, first)
    return cut(polytope, second, 0, stop)


@pytest.mark.parametrize(("stop", "made"), [(0, 3 * 3 + 3), (1, 0)])
def test_a_cut_makes_no_vertices_once_the_run_is_stopped(stop, made):
    polytope, second = _storage(None, 6, 64), np.array([1.0, 1, 1, -1, -1, -1])
    cut_once(polytope, np.zeros(6), second, np.array([stop]))
    assert polytope.sizes[TOP] == 6 + made
