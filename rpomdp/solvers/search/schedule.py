"""Which of the ways to tighten a search's bounds has the next step."""

from collections.abc import Callable

from rpomdp.solvers.search.additions import JOBS
from rpomdp.solvers.search.gains import Gains
from rpomdp.solvers.search.guided import GuidedTrials, ShortTrials
from rpomdp.solvers.search.informed import InformedBound
from rpomdp.solvers.search.point_trials import PointTrials
from rpomdp.solvers.search.relinking import Relinker
from rpomdp.solvers.search.search import Search
from rpomdp_kernels.arrays import Floats

_FIRST_INFORMED = 3 * 10**8  # work on the informed bound before any trial: a fraction of a second
_STEP_WORK = 2_000_000  # what Python spends on any step, which in a small model is most of it
# Shares of the work, at least and at most. A bound may gain nothing for long and then much.
_UPPER_SHARE = 0.1, 0.6
# Up to this work, as its first points gain little; and without a discount, where it falls in jumps.
_EARLY_UPPER_SHARE, _EARLY = (0.35, 0.6), 10**9
_INFORMED_SHARE = 0.05, 0.6  # of the upper bound's work, until that bound has settled
_POINT_SHARE = 0.3, 0.6  # of the work on trials, for those through the upper bound's points
_POINT_SHARE_EVERYWHERE = 0.04, 0.04  # where short trials start from every root, and do more
_SHORT_SHARE = 0.4  # of the work on guided trials, where there are long ones too


class Schedule:
    """``short`` weighs the roots from which short trials start, if there are to be any.

    The ``informed`` bound is for a model with no oracle: overlapping regions would repeat its work.
    """

    def __init__(self, search: Search, short: Floats | None = None, informed: bool = False) -> None:
        self.search, weights = search, search.weights.sum(axis=0)
        self._informed = InformedBound(search) if informed else None
        if self._informed:
            self._informed.tighten(_FIRST_INFORMED)
        search.share_upper_bound()
        self._short = None if short is None else ShortTrials(search, short)
        everywhere = short is not None and weights @ short > 0
        self._long = None if everywhere else GuidedTrials(search, weights)
        self._at_points, self._relinker = PointTrials(search), Relinker(search)
        self._lower, self._by_points, self._by_guides = Gains(), Gains(), Gains()
        self._upper, self._by_informed, self._by_rows = Gains(), Gains(), Gains()
        self._shared_at = 0  # the work when the trials last took the upper bound

    def step(self) -> None:
        patient = self._upper.work < _EARLY or self.search.undiscounted
        limits = _EARLY_UPPER_SHARE if patient else _UPPER_SHARE
        if self._relinker.is_last_chance(self._upper):
            self._count(self._lower, self._relink)
        elif self._upper.is_behind(self._lower, *limits):
            self._count(self._upper, self._tighten_upper)
        else:
            self._count(self._lower, self._tighten_lower)
        if self.search.work > 2 * self._shared_at:
            self._shared_at = self.search.work
            self.search.share_upper_bound()

    def _count(self, gains: Gains, step: Callable[[], None]) -> None:
        search = self.search
        work, lower, upper = search.work, search.lower.sum(), search.upper.sum()
        step()
        gain = (search.lower.sum() - lower) + (upper - search.upper.sum())
        gains.add(search.work - work + _STEP_WORK, gain)

    def _tighten_upper(self) -> None:
        informed, by_sweeps = self._informed, self._by_informed
        if (
            informed
            and not informed.settled
            and by_sweeps.is_behind(self._by_rows, *_INFORMED_SHARE)
        ):
            self._count(by_sweeps, lambda: informed.tighten(JOBS * self.search.budget()))
        else:
            self._count(self._by_rows, self.search.refresh_points)

    def _tighten_lower(self) -> None:
        short, by_points = self._short, self._by_points
        may_relink = self.search.has_floor and (not short or short.between_passes)
        limits = _POINT_SHARE if self._long else _POINT_SHARE_EVERYWHERE
        if may_relink and self._relinker.is_due(self._trial_work()):
            self._relink()
        elif by_points.is_behind(self._by_guides, *limits) and by_points.work < self._upper.work:
            self._count(by_points, self._at_points.advance)
        else:
            self._count(self._by_guides, self._guide)

    def _guide(self) -> None:
        short, long = self._short, self._long
        if short and (not long or short.work <= _SHORT_SHARE * (short.work + long.work)):
            short.advance()
        elif long:
            long.advance()

    def _trial_work(self) -> int:
        return sum(trials.work for trials in (self._short, self._long, self._at_points) if trials)

    def _relink(self) -> None:
        self._relinker.advance(self._trial_work())
