"""A controller that grows by rounds of trials, whether its values are proved or estimated."""

import abc

from rpomdp.runtime.run import Run
from rpomdp.solvers.search.additions import JOBS, Findings
from rpomdp.solvers.search.lower_bound import LowerBoundStore
from rpomdp.solvers.search.pace import Pace
from rpomdp_kernels.arrays import Floats
from rpomdp_kernels.controller.backup import Tolerances

SHORTEST_ROUND = 800_000  # work of one job
_LONGEST_ROUND = 1_000_000_000
_ROUNDS = 30  # a round adds this share to the work so far: jobs do not see each other's nodes
_HANDLING = 1500  # work that a job should do for each node and root that a merge handles
_LEAST_ROUNDS = 3  # for which an unused node is kept


class LowerSearch(abc.ABC):
    """What guided trials need. ``gap`` is the least that is worth a trial."""

    has_floor = has_flat_beliefs = False

    def __init__(self, run: Run, store: LowerBoundStore, gap: float) -> None:
        self.run, self.store, self.gap, self.roots = run, store, gap, store.setting.roots
        self.rounds = self.work = 0
        self.used_since: int | None = None  # nodes that were used after this clock stay
        self._clocks = [0]  # the store's clock at the ends of the last few rounds

    @property
    @abc.abstractmethod
    def pace(self) -> Pace: ...

    @property
    @abc.abstractmethod
    def root_upper(self) -> Floats: ...

    @property
    @abc.abstractmethod
    def corner(self) -> Floats:
        """The upper bound at each state, less any floor."""

    @abc.abstractmethod
    def tolerances(self) -> Tolerances: ...

    @abc.abstractmethod
    def node_memory(self) -> float:
        """A node is forgotten if it has not been used for this share of the run."""

    def state_upper(self) -> Floats:
        return self.corner

    @property
    def jobs(self) -> int:
        """How many a round has. The shortest is one job, as another costs more than it does."""
        if self.budget() <= SHORTEST_ROUND:
            return 1
        return JOBS if self.run.workers is self.run.threads else max(JOBS, self.run.workers.width)

    def budget(self) -> int:
        """The work of one job in the next round."""
        handled = self.store.listed + len(self.roots.region)
        budget = max(self.work // (_ROUNDS * JOBS), SHORTEST_ROUND)
        return max(min(budget, _LONGEST_ROUND), _HANDLING * handled)

    def finish_round(self, findings: list[Findings]) -> None:
        """Take the new nodes, and forget those that have fallen out of use."""
        self.store.merge(findings)
        self.rounds, self.work = self.rounds + 1, self.work + sum(found.work for found in findings)
        self._clocks = [*self._clocks[-_LEAST_ROUNDS:], self.store.clock]
        since = min(self._clocks[0], int((1 - self.node_memory()) * self.store.clock))
        self.store.forget(since if self.used_since is None else min(since, self.used_since))
