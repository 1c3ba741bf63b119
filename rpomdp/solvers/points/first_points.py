"""The belief points that sweeps start with."""

import numpy as np

from rpomdp.common.rows import spans
from rpomdp.regions.vectors import packed
from rpomdp.solvers.base import Problem
from rpomdp_kernels.arrays import Vectors

_MOST_CORNERS = 32  # n corners take n * n numbers, and n backups in every sweep


def first_points(problem: Problem) -> Vectors:
    """Each region's centre and, where it is small, its corners."""
    sizes = problem.sizes
    corners = np.where((sizes > 1) & (sizes <= _MOST_CORNERS), sizes, 0)
    count = corners + 1
    points = packed(sizes, count, np.zeros(count.sum(), int), np.zeros(count @ sizes))
    points.values[spans(points.offset[points.first + corners], sizes)] = (1 / sizes).repeat(sizes)
    points.values[points.offset[spans(points.first, corners)] + spans(0 * corners, corners)] = 1.0
    return points
