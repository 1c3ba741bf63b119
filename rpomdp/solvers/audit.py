"""The last look at a result, so that a fault of ours ends in an error and not in a false number."""

import math

import rpomdp
from rpomdp.errors import InternalError
from rpomdp.policy.solution import Solution
from rpomdp.solvers.base import Problem, Result


class Audit:
    """Every bound of one run is on the same number, so none may cross an earlier one either."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lower, self._upper = -math.inf, math.inf

    def check_figures(self, result: Result) -> None:
        figures = result.lower, result.upper, result.residual, *result.margins
        if any(map(math.isnan, figures)) or math.inf in (result.lower, -result.upper):
            raise self._fault("a bound or the residual is not a number")
        self._lower, self._upper = max(self._lower, result.lower), min(self._upper, result.upper)
        if self._lower > self._upper:
            raise self._fault(f"the bounds {self._lower!r} and {self._upper!r} cross")
        accuracy = self._problem.accuracy
        if result.status == "converged" and not accuracy.is_met(result):
            raise self._fault(
                f"a residual of {result.residual!r} and a gap of {result.upper - result.lower!r} "
                f"were taken to meet {accuracy}"
            )

    def check_vectors(self, solution: Solution) -> None:
        if not solution.value_function.is_finite():
            raise self._fault("a vector holds a value that is not a number")

    def _fault(self, what: str) -> InternalError:
        return InternalError(
            f"{what}. This is a fault in rpomdp {rpomdp.__version__}, not in your model, and the "
            f"result is withheld. Please report this message with the model, "
            f"{self._problem.model!r}, the options used and any checkpoint, which is left as it was"
        )
