"""Which beliefs become points of the upper bound."""

import numpy as np

from rpomdp.common.rows import Rows, starts_of
from rpomdp.solvers.search.point_store import NewPoints, PointStore
from rpomdp.solvers.search.point_work import new_proposals
from rpomdp_kernels.arrays import Floats, Longs
from rpomdp_kernels.controller.backup import Witnesses
from rpomdp_kernels.search.points import Homes
from rpomdp_kernels.search.proposals import Proposals, Proposing, propose_witnesses

_BY_INFORMATION = 0.1  # from 0.01 to 0.3 did about as well; alone, it is worse in the offices
_DROPPING = 1.0  # less was worse on every model tried
_ASKED, _EASING = 0.5, 0.25  # of the last merit taken; of what was asked, if too few had that
_ADOPTED = 0.08  # beliefs of the lower bound, for each successor: more gained nothing
_LEAST_ADOPTED = 8  # that are worth a call
_WITNESS_DROP = 0.1  # of a witness's mass


def largest(scores: Floats, count: int) -> Longs:
    """The places of so many of the largest, in falling order."""
    places = np.arange(len(scores)) if count >= len(scores) else np.argpartition(-scores, count)
    places = np.sort(places[:count])
    return places[np.argsort(-scores[places], kind="stable")]


def _joined(parts: list[Proposals]) -> Proposals:
    """With no room to spare."""

    def trimmed(part: Proposals) -> Proposals:
        count, masses = part.count[0], part.start[part.count[0]]
        return Proposals._make(column[:count] for column in part)._replace(
            start=np.diff(part.start[: count + 1]),
            state=part.state[:masses],
            mass=part.mass[:masses],
        )

    whole = Proposals._make(map(np.concatenate, zip(*map(trimmed, parts), strict=True)))
    return whole._replace(count=np.array([len(whole.key)]), start=starts_of(whole.start))


class PointSource:
    """``rule`` says which successors the next round should propose."""

    def __init__(self, store: PointStore, whole: int) -> None:
        self._store, self._owed = store, 0.0
        self.rule = Proposing(0.0, _BY_INFORMATION, _DROPPING, whole)

    def add(
        self, parts: list[Proposals], witnesses: Witnesses, homes: Homes, count: int, now: int
    ) -> None:
        """Take so many of the best proposals, and now and then some of the witnesses."""
        proposed = _joined(parts)
        taken = largest(proposed.merit, count)
        least = _ASKED * proposed.merit[taken[-1]] if len(taken) == count else None
        self.rule = self.rule._replace(least=float(least or _EASING * self.rule.least))
        self._tell_points(proposed, taken, now)
        self._owed += _ADOPTED * count
        if self._owed >= _LEAST_ADOPTED:
            successors, adopted = len(proposed.key), self._from_witnesses(witnesses, homes, now)
            proposed = _joined([proposed, adopted])
            taken = np.append(taken, np.arange(successors, len(proposed.key)))
        taken = taken[proposed.twin[taken] < 0]
        taken = np.sort(taken[np.unique(proposed.key[taken], return_index=True)[1]])
        if len(taken):
            beliefs = Rows(proposed.start, proposed.state, proposed.mass).take(taken)
            self._store.add(NewPoints(beliefs, proposed.lower[taken], proposed.visits[taken]), now)

    def _tell_points(self, proposed: Proposals, taken: Longs, now: int) -> None:
        """A parent gets a promise. A proposal that is a point already passes its visits to that."""
        points, parent = self._store.points, proposed.parent[taken]
        np.add.at(points.promise, parent, proposed.merit[taken] / points.visits[parent])
        known = taken[proposed.twin[taken] >= 0]
        np.maximum.at(points.visits, proposed.twin[known], proposed.visits[known])
        points.used[proposed.twin[known]] = now

    def _from_witnesses(self, witnesses: Witnesses, homes: Homes, now: int) -> Proposals:
        """Some of the newer half. They have no visits until a row takes them in."""
        count, self._owed, sizes = int(self._owed), 0.0, np.diff(witnesses.start)
        out, wide = new_proposals(count, int(sizes.max())), np.flatnonzero(sizes > 1)
        if len(wide):
            chosen = np.random.default_rng(now).choice(wide[len(wide) // 2 :], count)
            space = np.empty(sizes.max(), np.int32), np.empty(sizes.max())
            points = self._store.points
            propose_witnesses(points, homes, witnesses, chosen, _WITNESS_DROP, *space, out)
        return out
