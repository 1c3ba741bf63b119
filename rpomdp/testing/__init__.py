"""Hypothesis strategies and invariant checks for models and solvers. Needs the ``testing`` extra.

A check returns nothing, or raises ``AssertionError`` saying what it found and where.
"""

from rpomdp.errors import missing_extra

try:
    from rpomdp.testing.goal_strategies import goal_models
    from rpomdp.testing.strategies import beliefs, models, region_systems
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        missing_extra(__name__, "testing", "hypothesis"), name=error.name
    ) from error

from rpomdp.testing.invariance import check_invariance
from rpomdp.testing.model_checks import check_belief_update, check_model
from rpomdp.testing.purge_check import check_purge
from rpomdp.testing.solver_checks import (
    check_agent_earns,
    check_bounds,
    check_oracle_never_lowers_value,
    check_residual,
)

__all__ = [
    "beliefs",
    "check_agent_earns",
    "check_belief_update",
    "check_bounds",
    "check_invariance",
    "check_model",
    "check_oracle_never_lowers_value",
    "check_purge",
    "check_residual",
    "goal_models",
    "models",
    "region_systems",
]
