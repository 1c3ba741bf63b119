"""Refreshing the upper bound's points on all threads.

Jobs only read the points, and their results are taken in a fixed order, so no result depends on
timing.
"""

from typing import NamedTuple

import numpy as np

from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.search.additions import JOBS
from rpomdp.solvers.search.lookups import LowerReader
from rpomdp.solvers.search.point_store import PointStore
from rpomdp.solvers.search.point_work import new_proposals, new_refreshed, new_row_work
from rpomdp_kernels.arrays import Longs
from rpomdp_kernels.search.interpolation import Effort
from rpomdp_kernels.search.points import Homes, Points, Rows
from rpomdp_kernels.search.proposals import Proposals, Proposing
from rpomdp_kernels.search.refreshing import Refreshed, refresh

_FIRST_COUNT = 8  # points in a round, before it is known what one costs
_LEAST_JOB = 500_000  # work: less is done sooner than another thread wakes
_SPARE_JOB, _MOST_JOBS = 5_000_000, 3 * JOBS  # more jobs than threads, of this size, even them out
_OVERRUN = 4  # times its part of the budget, at which a job leaves the rest of its points
_MEMORY = 0.75  # of the estimate of a point's work, that stays at each round


class _Round(NamedTuple):
    """What the jobs of a round share."""

    reader: LowerReader
    points: Points
    homes: Homes
    effort: Effort
    rule: Proposing
    room: tuple[int, int]  # see `new_row_work`
    budget: int


class _Outcome(NamedTuple):
    chosen: Longs  # those that were done
    found: Refreshed
    proposals: Proposals
    work: int


def _refresh(workspace: Workspace, shared: _Round, _: None, chosen: Longs, seed: int) -> _Outcome:
    lower = shared.reader.view(workspace)
    work = workspace.keep("rows", shared.room, lambda: new_row_work(lower, *shared.room))
    found = new_refreshed(len(chosen), lower.model.actions, shared.effort.longest)
    proposals = new_proposals(len(chosen), len(work.state))
    done, made = refresh(
        lower, shared.points, shared.homes, chosen, shared.budget, shared.effort, shared.rule,
        np.full(16, seed), work, found, proposals, workspace.stop,
    )  # fmt: skip
    (start, target, weight, *by_row), size = found.rows, found.rows.start[made]
    rows = Rows(start[: made + 1], target[:size], weight[:size], *(each[:made] for each in by_row))
    q, row = found.q.reshape(len(chosen), -1)[:done], found.row.reshape(len(chosen), -1)[:done]
    found = Refreshed(q, row, found.lower[:done], rows)
    return _Outcome(chosen[:done], found, proposals, int(lower.lookup.work[0]))


class Refresher:
    def __init__(self, store: PointStore, threads: Threads) -> None:
        self._store, self._threads = store, threads
        self._room, self._point_work = (0, 0), 0.0

    def fitting(self, budget: int) -> int:
        """About how many points so much work can refresh."""
        return int(budget / self._point_work) + 1 if self._point_work else _FIRST_COUNT

    def refresh(
        self,
        reader: LowerReader,
        chosen: Longs,
        homes: Homes,
        effort: Effort,
        rule: Proposing,
        budget: int,
        now: int,
    ) -> tuple[list[Proposals], int]:
        """Give the chosen points new rows. Returns each job's proposals, and the work."""
        store, expected = self._store, int(len(chosen) * self._point_work)
        parts = min(max(JOBS, expected // _SPARE_JOB), _MOST_JOBS)
        parts = min(parts, 1 + expected // _LEAST_JOB, len(chosen))
        if len(store) > self._room[0] or len(store.points.mass) > self._room[1]:
            self._room = 2 * len(store) + 1024, 2 * len(store.points.mass) + 2**14
        each = _OVERRUN * budget // parts
        jobs = [(chosen[k::parts].copy(), now * _MOST_JOBS + k) for k in range(parts)]
        shared = _Round(reader, store.points, homes, effort, rule, self._room, each)
        done = self._threads.map(_refresh, shared, None, jobs)
        for refreshed, (q, row, lower, rows), _, _ in done:
            rows.made[:] = now
            store.add_rows(refreshed, row, rows)
            store.tighten(refreshed, q)
            store.points.lower[refreshed], store.points.promise[refreshed] = lower, 0.0
            store.points.used[rows.target] = now
        work, count = sum(part.work for part in done), sum(len(part.chosen) for part in done)
        latest = max(work, 1) / max(count, 1)
        self._point_work = _MEMORY * (self._point_work or latest) + (1 - _MEMORY) * latest
        return [part.proposals for part in done], work
