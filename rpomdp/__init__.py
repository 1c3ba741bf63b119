"""Fast exact, region-based and bounded solvers for POMDPs. Start with `load`, `solve` and `plan`.

Names are imported on first use, so that reading a model does not wait for Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rpomdp.errors import (
    BeliefError,
    ClusterError,
    FormatError,
    ImpossibleObservationError,
    InternalError,
    MemoryLimitError,
    ModelError,
    ModelWarning,
    OptionError,
    RegionError,
    RpomdpError,
    SolutionError,
    WriteError,
)

if TYPE_CHECKING:
    from rpomdp.agent import Agent
    from rpomdp.functions import from_functions
    from rpomdp.growing import Tradeoff, tradeoff
    from rpomdp.loading import load, save_model
    from rpomdp.model import POMDP
    from rpomdp.offices import generate_map, office
    from rpomdp.planning import plan
    from rpomdp.policies import POLICY_SUFFIXES, load_policy, save_policy
    from rpomdp.progress import Progress
    from rpomdp.report import save_report
    from rpomdp.simulation import Simulation, simulate
    from rpomdp.solution import Plan, Solution
    from rpomdp.solving import solve
    from rpomdp.storage import load_solution

_HOMES = {
    "Agent": "agent",
    "POLICY_SUFFIXES": "policies",
    "POMDP": "model",
    "Plan": "solution",
    "Progress": "progress",
    "Simulation": "simulation",
    "Solution": "solution",
    "Tradeoff": "growing",
    "from_functions": "functions",
    "generate_map": "offices",
    "load": "loading",
    "load_policy": "policies",
    "load_solution": "storage",
    "office": "offices",
    "plan": "planning",
    "save_model": "loading",
    "save_policy": "policies",
    "save_report": "report",
    "simulate": "simulation",
    "solve": "solving",
    "tradeoff": "growing",
}
__all__ = [
    "POLICY_SUFFIXES",
    "POMDP",
    "Agent",
    "BeliefError",
    "ClusterError",
    "FormatError",
    "ImpossibleObservationError",
    "InternalError",
    "MemoryLimitError",
    "ModelError",
    "ModelWarning",
    "OptionError",
    "Plan",
    "Progress",
    "RegionError",
    "RpomdpError",
    "Simulation",
    "Solution",
    "SolutionError",
    "Tradeoff",
    "WriteError",
    "from_functions",
    "generate_map",
    "load",
    "load_policy",
    "load_solution",
    "office",
    "plan",
    "save_model",
    "save_policy",
    "save_report",
    "simulate",
    "solve",
    "tradeoff",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("rpomdp")
    if name not in _HOMES:
        raise AttributeError(f"module 'rpomdp' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"rpomdp.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
