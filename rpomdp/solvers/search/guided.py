"""Rounds of guided trials, which raise a plan's lower bound.

Where the agent may start almost anywhere, short trials start from each state, known for sure. They
come in *passes*, the most valuable states first, since work on a state is wasted until the better
ones that it leads to have their nodes. A round is the next stretch of a pass, cut into blocks of
near states, one for each job. From any other start, trials run on until the gap left is small.
"""

import numpy as np

from rpomdp.common.growing import GrowingArray
from rpomdp.runtime.workspace import Workspace
from rpomdp.solvers.search.additions import (
    Findings,
    Setting,
    Snapshot,
    findings_of,
    open_lower_bound,
)
from rpomdp.solvers.search.lower_search import LowerSearch
from rpomdp.solvers.search.roots import root_states
from rpomdp.solvers.search.search import path_room
from rpomdp_kernels.arrays import Floats, Longs
from rpomdp_kernels.controller.backup import Tolerances
from rpomdp_kernels.search.guided import Path, Trials, run_guided

_AIM = 0.05  # of a root's gap
# Drawing by the gap costs a lookup at each step. That does not pay with flat beliefs, where every
# node is tried, or with more panels of observations than this.
_BY_GAP, _MOST_PANELS = 0.5, 64
_FIRST_DEPTH, _DEPTH = 10, 14  # of short trials: the first pass only carries some value outwards
_TRIALS_PER_ROOT = 1.2  # in a pass, at least; several light passes beat one heavy one
_PASS = 0.06  # of the trials so far, at least
_OVERLAP = 5  # times the square root of the roots, or a few steps: how far a pass is shuffled
# A state gets trials in proportion to its value, since poorer ones lean on it, within these limits.
_EMPHASIS = 0.3, 4.0
_EXPLORING = 0.3  # short trials start everywhere, so they have less need to stray
_OVERRUN = 3  # times its budget, at which a job of short trials gives up the rest


def _run_trials(
    workspace: Workspace,
    setting: Setting,
    values: GrowingArray,
    snapshot: Snapshot,
    tolerances: Tolerances,
    trials: Trials,
) -> tuple[Findings, int]:
    model, room = setting.model, path_room(setting.model, trials.depth)
    lower = open_lower_bound(workspace, setting, snapshot, values.array, tolerances, trials.budget)
    start, bounds = np.zeros(trials.depth + 2, np.int64), np.empty(model.actions + 16)
    path = Path(start, np.empty(room, np.int32), np.empty(room), bounds[: model.actions])
    trials = trials._replace(stream=np.full(16, trials.stream[0]))
    upper, guide = setting.upper.ravel(), setting.guide.ravel()
    done = run_guided(lower, upper, guide, setting.roots, trials, path, workspace.stop)
    return findings_of(lower, setting, snapshot), done


class GuidedTrials:
    """Long trials from the roots, drawn by their ``weights``. ``work`` counts theirs so far."""

    def __init__(self, search: LowerSearch, weights: Floats) -> None:
        self._search, roots = search, search.roots
        root, state = root_states(roots, search.store.setting.model.report_start)
        starts = np.flatnonzero(weights[root] * roots.mass)
        starts = starts[np.argsort(-search.state_upper()[state[starts]], kind="stable")]
        # Each possible start: its root, its true state and its chance.
        self._root, self._state = root[starts].astype(np.int64), state[starts]
        self._chance = weights[self._root] * roots.mass[starts]
        self._trials, self._trial_work, self.work = 0, 0.0, 0
        panels = np.diff(search.store.setting.model.panel_start).max()
        self._by_gap = _BY_GAP if panels <= _MOST_PANELS and not search.has_flat_beliefs else 0.0

    def advance(self) -> None:
        search, rng = self._search, np.random.default_rng(self._search.rounds)
        starts = _spread_over(self._chance, 2 * self._trials_per_job() * search.jobs, rng)
        blocks = np.array_split(rng.permutation(starts), search.jobs)
        self._run(blocks, search.pace.depth, search.budget(), 1.0, rng)

    def _trials_per_job(self) -> int:
        fitting = int(self._search.budget() / self._trial_work) if self._trials else 1
        return min(max(fitting, 1), 4 * self._trials + 1)

    def _run(
        self,
        blocks: list[Longs],
        depth: int,
        budget: int,
        exploring: float,
        rng: np.random.Generator,
    ) -> None:
        search, store = self._search, self._search.store
        aim = _AIM * np.maximum(search.root_upper - store.root_value, search.gap)
        shared, jobs = (store.snapshot(), search.tolerances()), []
        for block in blocks:
            root, truth, stream = self._root[block], self._state[block], rng.integers(2**62, size=1)
            ending = aim[root], search.pace.fading, depth
            jobs.append(
                (*shared, Trials(root, truth, *ending, budget, self._by_gap, exploring, stream))
            )
        done = search.run.workers.map(_run_trials, store.setting, store.values, jobs)
        findings, trials = [found for found, _ in done], max(sum(count for _, count in done), 1)
        work = max(sum(found.work for found in findings), 1)
        self._trial_work = (self._trial_work + work / trials) / 2 if self._trials else work / trials
        self._trials, self.work = self._trials + trials, self.work + work
        search.finish_round(findings)


class ShortTrials(GuidedTrials):
    """Passes over roots that are single states."""

    def __init__(self, search: LowerSearch, weights: Floats) -> None:
        super().__init__(search, weights)
        self._pending: Longs = np.empty(0, np.int64)
        self._passes = self._began = search.used_since = 0

    @property
    def between_passes(self) -> bool:
        return self._passes > 0 and not len(self._pending)

    def advance(self) -> None:
        search, rng = self._search, np.random.default_rng(self._search.rounds)
        wanted = self._trials_per_job() * search.jobs
        if not len(self._pending):
            self._begin_pass(wanted, rng)
        # The rest of the pass goes in equal rounds, so that the last is not a short one.
        count = -(-len(self._pending) // -(-len(self._pending) // wanted))
        now, self._pending = np.split(self._pending, [count])
        near = np.argsort(search.store.setting.layout.place[self._state[now]], kind="stable")
        blocks = [now[np.sort(block)] for block in np.array_split(near, search.jobs)]
        depth = _DEPTH if self._passes > 1 else _FIRST_DEPTH
        self._run(blocks, depth, _OVERRUN * search.budget(), _EXPLORING, rng)

    def _begin_pass(self, least: int, rng: np.random.Generator) -> None:
        search, chance, roots = self._search, self._chance, len(self._chance)
        value = search.corner[self._state]
        if search.has_floor and chance @ value > 0:
            chance = chance * np.clip(value / (chance @ value), *_EMPHASIS)
        count = max(least, int(_PASS * self._trials), int(_TRIALS_PER_ROOT * roots))
        starts = _spread_over(chance, count, rng)
        self._pending = starts[np.argsort(starts + rng.random(count) * _OVERLAP * roots**0.5)]
        # A node may be needed only once in a pass, so none is forgotten sooner.
        search.used_since, self._began = self._began, search.store.clock
        self._passes += 1


def _spread_over(chances: Floats, count: int, rng: np.random.Generator) -> Longs:
    """A stratified sample, in rising order."""
    sums = chances.cumsum()
    drawn = np.searchsorted(sums, (np.arange(count) + rng.random(count)) / count * sums[-1])
    return np.minimum(drawn, len(sums) - 1)
