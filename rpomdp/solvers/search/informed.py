"""The fast informed bound (Hauskrecht, 2000) at a search's corners, a few sweeps at a time."""

import numpy as np

from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.search.additions import JOBS, Setting
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import LANES, Floats, Longs
from rpomdp_kernels.search.informed import sweep_informed

_PRECISION = 3e-7  # of the gap, or of a ten-thousandth of the value if that is more
_LINE_WORK = 30  # of a state and action, beside that of its likelihoods
_LEAST_JOB = 2_000_000  # work: a sweep is shared only in parts of a millisecond or more


def _sweep(
    setting: Setting, q: Floats, order: Longs, most: int, least: float, stop: Longs
) -> tuple[int, bool]:
    model, panels = setting.model, int(np.diff(setting.model.panel_start).max())
    sums, slot = np.zeros(panels * model.actions * LANES), np.full(panels, -1, np.int32)
    report = setting.layout.cover.report
    return sweep_informed(
        model, report, order, q.ravel(), most, least, sums, slot, slot.copy(), stop
    )


def _sweep_block(
    workspace: Workspace, setting: Setting, _: None, q: Floats, block: Longs, least: float
) -> tuple[Floats, bool]:
    """One sweep of a copy, so that no job sees what another has got to."""
    own = q.copy()
    settled = _sweep(setting, own, block, 1, least, workspace.stop)[1]
    return own[block], settled


class InformedBound:
    def __init__(self, search: Search) -> None:
        self._search, model = search, search.store.setting.model
        rows = int(search.table.entry_start[-1]) * (6 + 3 * model.actions)
        self._sweep_work = (rows + _LINE_WORK * len(model.reward)) * (search.problem.horizon or 1)
        self.settled = False

    def tighten(self, budget: int) -> None:
        """Make the sweeps that fit, and at least one."""
        search, setting, store = self._search, self._search.store.setting, self._search.points.store
        q, stop = store.q[: store.corners], search.problem.run.stop
        most = max(budget // self._sweep_work, 1)
        least = _PRECISION * max(search.gap, 1e-4 * abs(search.upper[0])) / search.pace.steps
        if (horizon := search.problem.horizon) is not None:  # one sweep backwards is exact
            order = np.arange(horizon * setting.model.steps.states)[::-1].copy()
            sweeps, self.settled = _sweep(setting, q, order, 1, least, stop)[0], True
        elif self._sweep_work < JOBS * _LEAST_JOB:
            order = np.argsort(-search.corner, kind="stable")
            sweeps, self.settled = _sweep(setting, q, order, most, least, stop)
        else:
            sweeps = self._sweep_in_blocks(q, most, least)
        search.work += sweeps * self._sweep_work
        search.points.follow_corners()

    def _sweep_in_blocks(self, q: Floats, most: int, least: float) -> int:
        """Each job has states that are near each other, and takes the best first."""
        search, setting = self._search, self._search.store.setting
        order = np.argsort(-search.corner, kind="stable")
        job = setting.layout.place[order] * JOBS // len(order)
        blocks, sweeps = [order[job == k] for k in range(JOBS)], 0
        while sweeps < most and not self.settled:
            jobs = [(q, block, least) for block in blocks]
            done = search.problem.run.threads.map(_sweep_block, setting, None, jobs)
            for block, (lowered, _) in zip(blocks, done, strict=True):
                q[block] = lowered
            sweeps, self.settled = sweeps + 1, all(settled for _, settled in done)
        return sweeps
