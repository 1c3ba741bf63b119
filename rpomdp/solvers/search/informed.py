"""The fast informed bound (Hauskrecht, 2000), a few sweeps at a time."""

import numpy as np

from rpomdp.regions.systems import visible_labels
from rpomdp.solvers.base import Problem
from rpomdp_kernels.arrays import Floats
from rpomdp_kernels.search.informed import sweep_informed

_PRECISION = 3e-7  # of the gap, or of a ten-thousandth of the value if that is more


class InformedBound:
    """``sweep_work`` counts the operations of one sweep, and ``work`` those so far."""

    def __init__(self, problem: Problem, gap: float) -> None:
        self._problem, self._gap, dynamics = problem, gap, problem.model.dynamics
        outcomes = int(np.diff(dynamics.sensor_start)[dynamics.sensor].sum())
        self.sweep_work, self.work = outcomes * (4 + 2 * problem.model.n_actions), 0
        self.settled = False

    def tighten(self, q: Floats, budget: int) -> None:
        """Lower upper bounds ``q[s, a]`` of the model with no oracle, by the sweeps that fit."""
        model, stop = self._problem.model, self._problem.run.stop
        labels, rewards, values = visible_labels(model), self._problem.rewards, q.max(axis=1)
        sums = np.zeros((model.n_observations, model.n_actions + 1))
        listed = np.empty(model.n_observations + model.n_states, np.int32)
        order = np.argsort(-values, kind="stable")
        precision = _PRECISION * max(self._gap, 1e-4 * abs(model.start @ values))
        for _ in range(budget // self.sweep_work):
            fall = sweep_informed(
                model.dynamics, rewards, model.discount, labels, order, q, sums, listed, stop
            )
            self.work += self.sweep_work
            self.settled = fall <= precision * (1 - model.discount)
            if self.settled or stop[0]:
                break
