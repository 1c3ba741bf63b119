"""The lower bound as the upper bound's jobs read it."""

import itertools

import numpy as np

from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.search.additions import JOBS, open_lower_bound
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.point_store import PointStore
from rpomdp_kernels.controller.backup import LowerBound, Tolerances
from rpomdp_kernels.search.points import Points
from rpomdp_kernels.search.refreshing import look_up

_LEAST_LOOKUPS = 200  # that are worth a job
_NUMBER_WORK = 8  # of rating one number of a vector at the corners


class LowerReader:
    """It holds until the store next changes."""

    def __init__(self, store: LowerBoundStore, tolerances: Tolerances) -> None:
        self._store, self._snapshot, self._tolerances = store, store.snapshot(), tolerances

    def view(self, workspace: Workspace) -> LowerBound:
        """For lookups alone. What the workspace keeps of it has no values, so that those can grow
        in place."""
        store, given = self._store, (self._snapshot, np.empty(0), self._tolerances, 0)
        lower = workspace.keep(
            "reader", self._snapshot, lambda: open_lower_bound(workspace, store.setting, *given)
        )
        lower.lookup.work[0] = 0
        return lower._replace(nodes=lower.nodes._replace(shared=store.values.array))

    def inform(self, points: PointStore, threads: Threads) -> int:
        """Write the lower bound at every point. Returns the work."""
        points.points.lower[: points.corners] = self._store.at_states()
        parts = min(JOBS, -(-(len(points) - points.corners) // _LEAST_LOOKUPS))
        edges = np.linspace(points.corners, len(points), parts + 1).astype(int).tolist()
        works = threads.map(self._look_up, points.points, None, list(itertools.pairwise(edges)))
        return sum(works) + _NUMBER_WORK * self._store.listed_numbers

    def _look_up(self, workspace: Workspace, points: Points, _: None, lo: int, hi: int) -> int:
        lower = self.view(workspace)
        look_up(lower, points, lo, points.lower[lo:hi], workspace.stop)
        return int(lower.lookup.work[0])
