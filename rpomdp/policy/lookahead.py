"""One step of lookahead from any belief (Equations 13 and 15)."""

import threading

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.regions.table import build_table
from rpomdp.runtime.limits import cores
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.workers import Threads
from rpomdp.runtime.workspace import new_scratch
from rpomdp_kernels.acting.lookahead import greedy_action
from rpomdp_kernels.arrays import Floats, Regions, Table, Vectors


class Lookahead:
    """Holds the table whose source is the whole model, made when it is first needed."""

    def __init__(self, model: POMDP, regions: Regions, table: Table | None = None) -> None:
        self._model, self._regions, self._table = model, regions, table
        self._local = threading.local()

    def __reduce__(self) -> tuple[type, tuple[POMDP, Regions]]:
        return Lookahead, (self._model, self._regions)

    def table(self, threads: Threads | None = None) -> Table:
        if self._table is None:
            own = threads or Threads(cores(), np.zeros(1, np.int64), Memory())
            try:
                self._table = build_table(self._model, self._regions, own, whole=True)
            finally:
                own.close()
        return self._table

    def q_values(self, vectors: Vectors, states: np.ndarray, weights: Floats) -> tuple[int, Floats]:
        """The greedy action and each action's value, to be maximised, at a sparse belief."""
        table, m = self.table(), len(states)
        if not hasattr(self._local, "scratch"):
            self._local.scratch = new_scratch(table)
        scratch, out = self._local.scratch, np.empty(table.actions)
        scratch.states[:m], scratch.weights[:m] = states, weights
        return greedy_action(table, vectors, scratch, m, out), out
