"""The fast informed bound (Hauskrecht, 2000) at a search's corners, a few sweeps at a time."""

import numpy as np

from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import LANES
from rpomdp_kernels.search.informed import sweep_informed

_PRECISION = 3e-7  # of the gap, or of a ten-thousandth of the value if that is more
_LINE_WORK = 30  # of a state and action, beside that of its likelihoods


class InformedBound:
    def __init__(self, search: Search) -> None:
        self._search, model = search, search.store.setting.model
        rows = len(search.table.entry_cell) * (6 + 3 * model.actions)
        self._sweep_work = (rows + _LINE_WORK * len(model.reward)) * (search.problem.horizon or 1)
        self.settled = False

    def tighten(self, budget: int) -> None:
        """Make the sweeps that fit, and at least one."""
        search, setting = self._search, self._search.store.setting
        model, panels = setting.model, int(np.diff(setting.model.panel_start).max())
        sums, slot = np.zeros(panels * model.actions * LANES), np.full(panels, -1, np.int32)
        order, most = np.argsort(-search.corner, kind="stable"), max(budget // self._sweep_work, 1)
        if (horizon := search.problem.horizon) is not None:  # one sweep backwards is exact
            order, most = np.arange(horizon * model.steps.states)[::-1].copy(), 1
        least = _PRECISION * max(search.gap, 1e-4 * abs(search.upper[0])) / search.pace.steps
        sweeps, self.settled = sweep_informed(
            model, setting.layout.cover.report, order, search.points.store.points.q, most, least,
            sums, slot, slot.copy(), search.problem.run.stop,
        )  # fmt: skip
        self.settled |= horizon is not None
        search.work += sweeps * self._sweep_work
        search.points.follow_corners()
