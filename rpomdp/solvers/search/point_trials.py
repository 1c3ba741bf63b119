"""Rounds of trials that back up the lower bound at the upper bound's points.

They go where the upper bound hopes for more than the agent gets, and so close any gap in the end.
"""

import numpy as np

from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.search.additions import JOBS, Findings, findings_of, open_lower_bound
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import Floats
from rpomdp_kernels.controller.backup import Tolerances
from rpomdp_kernels.search.sweeps import Walk, run_point_trials

_AIM = 0.2  # of a root's gap: a trial ends where the discounted gap is less


def _run_trials(
    workspace: Workspace, search: Search, _: None, tolerances: Tolerances, walk: Walk
) -> tuple[Findings, Floats]:
    store, points = search.store, search.points.store.points
    snapshot, points = store.snapshot(), points._replace(lower=points.lower.copy())
    lower = open_lower_bound(
        workspace, store.setting, snapshot, store.values.array, tolerances, walk.budget
    )
    run_point_trials(lower, points, search.points.store.rows, walk, _AIM, workspace.stop)
    return findings_of(lower, store.setting, snapshot), points.lower


class PointTrials:
    """``work`` counts theirs so far."""

    def __init__(self, search: Search) -> None:
        self._search, self.work = search, 0

    def advance(self) -> None:
        search = self._search
        search.inform_points()
        tolerances, weights, budget = search.tolerances(), search.open_weights(), search.budget()
        streams = [np.full(16, search.rounds * JOBS + k) for k in range(min(search.jobs, JOBS))]
        walks = [search.points.walk(weights, budget, search.pace, stream) for stream in streams]
        jobs = [(tolerances, walk) for walk in walks]
        done = search.problem.run.threads.map(_run_trials, search, None, jobs)
        search.points.store.points.lower[:] = np.max([lower for _, lower in done], axis=0)
        self.work += sum(found.work for found, _ in done)
        search.finish_round([found for found, _ in done])
