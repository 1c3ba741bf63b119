"""Timing rpomdp, and pomdp-solve and SARSOP beside it, on a suite of models."""

from rpomdp.benchmark.report import Report
from rpomdp.benchmark.suite import run_suite

__all__ = ["Report", "run_suite"]
