"""The default for an infinite horizon: point backups, and incremental pruning where they stall."""

from rpomdp.solvers.base import Problem, Result, State
from rpomdp.solvers.incprune import IncrementalPruning
from rpomdp.solvers.points import Points, vertex_bytes

_MOST_VERTEX_BYTES = 2**30


class Automatic:
    """The number of vertices can grow exponentially with a region's size even where the vectors are
    few. Past a budget, LPs prove the residual instead, starting from the vectors found so far."""

    def __init__(self, problem: Problem, epsilon: float, tolerance: float | None) -> None:
        self._problem, self._epsilon, self._tolerance = problem, epsilon, tolerance
        self._solver: Points | IncrementalPruning = Points(problem, epsilon, "auto")

    @property
    def name(self) -> str:
        return self._solver.name

    @property
    def result(self) -> Result:
        return self._solver.result

    def step(self) -> None:
        solver, problem = self._solver, self._problem
        if isinstance(solver, Points) and solver.wants_certificate:
            size = solver.capacity * vertex_bytes(int(problem.sizes.max()))
            if size > 2**26 and size > min(_MOST_VERTEX_BYTES, problem.run.memory.limit // 8):
                self._prune_from(solver.result, {"tolerance": -1.0, "loss": 0.0})
        self._solver.step()

    def _prune_from(self, result: Result, state: State) -> None:
        self._solver = IncrementalPruning(
            self._problem, None, self._epsilon, self._tolerance, "auto", None
        )
        self._solver.restore(result, state)

    def state(self) -> State:
        return self._solver.state()

    def restore(self, result: Result, state: State) -> None:
        if "tolerance" in state:
            self._prune_from(result, state)
        else:
            self._solver.restore(result, state)
