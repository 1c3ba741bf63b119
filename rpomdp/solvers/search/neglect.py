"""What a search may neglect. It shrinks with the gap, and further each time that the gap stalls.

No bound depends on any of it.
"""

import math

import numpy as np

from rpomdp.solvers.base import Problem
from rpomdp.solvers.search.additions import Setting
from rpomdp_kernels.arrays import UNAVAILABLE, Floats
from rpomdp_kernels.controller.backup import Tolerances
from rpomdp_kernels.controller.scoring import Breadth
from rpomdp_kernels.search.points import LEAST_MASS

# Shares of the gap's part in the value: see `Tolerances` and `Breadth`. A fifth of the first two
# only made the regions larger, and three times as much gained nothing.
_CUTOFF, _ESCAPE, _RARE, _GAIN = 1e-3, 0.03, 0.1, 0.02
_LIKELY = 0.5  # an observation's likeliest states hold most of the nodes that can win it
# Without a floor, a dropped state or a missed node may cost many times the value. With the
# shares above, the proved cost of a noisy office is nearly twice as high.
_CUTOFF_WITHOUT_FLOOR, _LIKELY_WITHOUT_FLOOR = 2e-4, 0.2
_RAREST = 0.01  # more than this loses the recovery from rare errors
# A home's nodes at least, and for each backup there. Trials gain most from few nodes and quick
# lookups, but a relinked controller has nothing else to go on, and needs many.
_QUOTA, _RELINKING_QUOTA = (7, 0.05), (12, 0.5)
_STALLED, _MORE_CAUTION = 0.999, 10  # of the gap, that a doubling of the work leaves; the factor
FEW_STATES = 24  # in a report with no more, homes and smaller points would save nothing
_SURE_MOVES, _WIDE_ROOT = 1.1, 0.25  # next states on average; share of a report's states


def has_flat_beliefs(problem: Problem, setting: Setting) -> bool:
    """Whether the agent starts out unsure of facts that its moves never change.

    It learns only those that it needs. So many states tie for the likeliest, and a node's home
    says little about which beliefs it serves.
    """
    dynamics, roots = problem.model.dynamics, setting.roots
    return bool(
        not setting.layout.is_regional
        and len(dynamics.target) <= _SURE_MOVES * len(dynamics.row_start)
        and np.diff(roots.start).sum() >= _WIDE_ROOT * problem.sizes[roots.region].sum()
    )


class Neglect:
    """``caution`` divides what may be neglected."""

    def __init__(self, q: Floats, few_states: int) -> None:
        self.caution, self._mark = 1.0, (0, math.inf)  # the work and the gap at the last look
        self._few = few_states
        self._spread = float(q.max() - q.min(where=q > UNAVAILABLE / 2, initial=q.max()))
        self._dearest_miss = 1e-100

    def allow_for(self, gaps: Floats) -> None:
        """The first ``gaps`` by state are what a missed node may cost, where there is no floor."""
        self._dearest_miss = float(gaps.max(where=np.isfinite(gaps), initial=self._dearest_miss))

    def watch(self, gap: float, work: int, patience: int) -> None:
        """Look for a stall, if the work has doubled and grown by ``patience``."""
        if work > 2 * self._mark[0] + patience:
            stalled = gap > _STALLED * self._mark[1]
            self.caution = min(self.caution * (_MORE_CAUTION if stalled else 1), 1e50)
            self._mark = work, gap

    def tolerances(
        self, gap: float, above_floor: float | None, steps: float, relinking: bool
    ) -> Tolerances:
        """``above_floor`` is the upper bound less the floor, or None if there is no floor."""
        stake, cutoff, likely = self._spread, _CUTOFF_WITHOUT_FLOOR, _LIKELY_WITHOUT_FLOOR
        if above_floor is not None:
            stake, cutoff, likely = above_floor, _CUTOFF, _LIKELY
        part = max(gap / max(stake, gap) / self.caution, LEAST_MASS)
        each_step = gap / self.caution / steps
        rare = min(_RARE * part, _RAREST, each_step / self._dearest_miss)
        quota, quota_per_backup = _RELINKING_QUOTA if relinking else _QUOTA
        return Tolerances(
            breadth=Breadth(likely / self.caution, rare),
            cutoff=cutoff * part,
            escape=_ESCAPE * part,
            gain=_GAIN * each_step,
            gain_at=above_floor or 0.0,
            quota=quota,
            quota_per_backup=quota_per_backup,
            few_states=self._few,
        )
