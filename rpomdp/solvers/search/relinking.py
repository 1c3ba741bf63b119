"""Relinking and evaluating the controller, which brings its bound close to what the agent earns.

A trial makes each node for one belief, and links it to older ones. But the controller forgets how
it came to a node, so the best links are those for the mean of all the beliefs that lead there. And
no trial carries value round a loop. So a copy of the nodes is improved by policy iteration:
simulate it, link some nodes to the best that there are at their mean beliefs, sweep, and repeat.

That proves nothing. The copies are then evaluated afresh, by sweeps from the floor, which only rise
and so are sound wherever they stop. They replace the nodes if they are worth more at the roots.
"""

import contextlib
import math

import numpy as np

from rpomdp.solvers.search.draft import Draft
from rpomdp.solvers.search.gains import Gains
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import Floats

FIRST_WORK = 10**8  # a run that ends sooner has no need of this
_COST = 80  # single evaluations of each node that a try takes, roughly, until one has been made
_EAGER = 0.15  # trials get this share of that work between tries, while the tries gain
_BACKING_OFF = 4  # and this many times more after each that fails
# A try that the time limit cuts short gains nothing. With less than the first of these left, in
# units of a try's time, only one more fits, and it waits until the second is left.
_ROOM_FOR_TWO, _LAST_START = 2.5, 1.3
_HOPE = 0.2  # of the gap: the least gain that is expected of a try
_LEAST_ROUNDS, _LINKING = 8, 1.5  # and then until linking has taken this many times the last proof
_PROOF_MARGIN = 1.4  # on the last proof's time, that is left for the next
_SAMPLES = 100  # simulated steps for each node and round: a half gains less, and twice no more
# Of the busy nodes, that a round relinks. All at once overshoot, as each change moves the others.
_RELINKED = 0.5
_BETWEEN, _SWEEPS, _MOST_SWEEPS = 2, 3, 600  # in a round; between looks at a proof; in all of it
_NEARLY = 0.05  # of the value still to come, from which its estimate can be trusted
_SETTLED = 0.05  # of the gain so far, that further sweeps may be left to add
_LAG = 6  # times as much of the roots' value may be still to come, as it arrives last


class Relinker:
    """Decides when a try is worth its work, and makes it."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._patience, self._hope = _EAGER, _HOPE
        self._last = 0  # the trials' work at the last try
        self._try_work = self._proof_work = 0.0  # for each node, at the last try
        self._trials, self._gained = Gains(), 0.0
        self._lower = float(search.lower[0])
        self._began = search.problem.run.seconds, search.work

    def _cost(self) -> float:
        search = self._search
        return max((self._try_work or _COST * search.evaluation_work) * search.store.listed, 1)

    def _work_left(self) -> float:
        """Before the time limit, at the pace of the run so far."""
        search, run = self._search, self._search.problem.run
        seconds, work = run.seconds - self._began[0], search.work - self._began[1]
        return run.seconds_left * max(work, 1) / max(seconds, 1e-9)

    def is_last_chance(self, rival: Gains) -> bool:
        """Whether one more try just fits, and the last gained more than the ``rival`` would."""
        cost = self._cost()
        fits = self._search.relinking_pays and 1 <= self._work_left() / cost <= _LAST_START
        return fits and self._gained >= rival.expected(cost)

    def is_due(self, trial_work: int) -> bool:
        """Whether it should have the next step, after so much work on trials in all.

        It waits for as long as trials promise to gain more for the same work.
        """
        search, lower, cost = self._search, float(self._search.lower[0]), self._cost()
        self._trials.add(trial_work - self._trials.work, lower - self._lower)
        self._lower = lower
        if self._work_left() < _ROOM_FOR_TWO * cost:
            return False
        if trial_work <= max(FIRST_WORK, self._last + self._patience * cost):
            return False
        return bool(self._trials.expected(cost) <= self._hope * (search.upper[0] - lower))

    def advance(self, trial_work: int) -> None:
        search, store = self._search, self._search.store
        before, began, nodes = float(search.lower[0]), search.work, store.listed
        search.relinking_pays = self._improve()
        self._patience = _EAGER if search.relinking_pays else _BACKING_OFF * self._patience
        self._last, self._try_work = trial_work, (search.work - began) / max(nodes, 1)
        search.finish_round([])
        self._lower = float(search.lower[0])
        self._gained = self._lower - before
        self._hope = max(self._gained / max(search.upper[0] - before, 1e-300), _HOPE)

    def _improve(self) -> bool:
        """Returns whether the copies took the place of the nodes."""
        search, store = self._search, self._search.store
        has_witness = np.diff(store.witnesses.start) > 0
        chosen = np.flatnonzero(store.nodes.listed & has_witness)
        if not len(chosen):
            return False
        others = store.rated(np.flatnonzero(store.nodes.listed & ~has_witness))
        before = float(search.weights[0] @ store.root_value)
        with contextlib.closing(Draft(search, chosen)) as draft:
            self._link(draft)
            began = search.work
            self._prove(draft, before)
            self._proof_work = (search.work - began) / len(chosen)
            if self._worth(draft, others[0]) <= before:
                return False
            findings = draft.findings()
        # With no loss to the bound, the old nodes go even at the few roots where they are better.
        store.root_value, store.root_node = others
        store.merge([findings])
        return True

    def _worth(self, draft: Draft, least: Floats | float = 0.0) -> float:
        return float(self._search.weights[0] @ np.maximum(draft.rated()[0], least))

    def _link(self, draft: Draft) -> None:
        search, nodes, visits = self._search, len(draft), draft.occupancy.visits
        rng, began = np.random.default_rng(search.rounds), search.work
        proof, rounds = self._proof_work * nodes, 0
        draft.relink(np.arange(nodes))
        while rounds < _LEAST_ROUNDS or search.work - began < _LINKING * proof:
            draft.sweep(_BETWEEN)
            draft.simulate(_SAMPLES * nodes, rng)
            busy = np.minimum(visits / max(visits.mean(), 1e-300), 1)
            draft.relink(np.flatnonzero(rng.random(nodes) < _RELINKED * busy))
            rounds += 1
            if self._work_left() < _PROOF_MARGIN * proof:
                break

    def _prove(self, draft: Draft, before: float) -> None:
        """Sweep from the floor, until little is to come or the copies cannot beat ``before``."""
        draft.values[:], total, step = 0.0, 0.0, math.inf
        for _ in range(_MOST_SWEEPS // _SWEEPS):
            draft.sweep(_SWEEPS)
            if (rise := draft.visited_worth() - total) <= 0:
                return
            ratio, total, step = rise / step, total + rise, rise
            to_come = rise * ratio / (1 - ratio) / total if 0 < ratio < 1 else math.inf
            if to_come < _NEARLY:
                worth = self._worth(draft)
                hopeless = worth * (1 + _LAG * to_come) < before
                if hopeless or to_come * worth <= _SETTLED * (worth - before):
                    return
