"""A run that a limit ends gives the best that it has, and heeds the limit in every kernel."""

import numpy as np
import pytest

import rpomdp
from rpomdp.runtime import highs
from rpomdp.solvers.points import certificates
from rpomdp.solvers.points.certificates import PruningCertificate, VertexCertificate
from tests.cases import random_model


def halt_in_the_first_certificate(monkeypatch):
    for kind in (PruningCertificate, VertexCertificate):

        def check(self, *arguments):
            self.problem.run.halt("time_limit")
            self.problem.run.check()

        monkeypatch.setattr(kind, "check", check)


@pytest.mark.parametrize("method", ["auto", "points"])
def test_a_model_too_large_to_certify_still_gets_good_vectors(monkeypatch, tmp_path, method):
    model = rpomdp.office("R-o-o-o-o-o-o-o-o-G", discount=0.95)
    plan = rpomdp.plan(model, gap=0.1)
    halt_in_the_first_certificate(monkeypatch)
    saving = {"method": method, "checkpoint": tmp_path / "run.npz", "resume": True}
    for _ in range(2):
        solution = rpomdp.solve(model, **saving)
        assert solution.status == "time_limit" and "plan" in solution.advice
        assert 0.9 * plan.lower < solution.value() <= plan.upper


def test_a_halt_inside_the_vertex_certificate_is_followed_by_no_more_lps(monkeypatch):
    """The first LP that goes to HiGHS raises the flag. Many vectors are still to be checked."""
    flags, batches = [], []
    certify, solve_batch = certificates._certify, highs.solve_batch

    def noting(workspace, *arguments):
        flags.append(workspace.stop)
        return certify(workspace, *arguments)

    def halting(*arguments):
        batches.append(len(arguments[0]))
        solve_batch(*arguments)
        flags[0][0] = 1

    monkeypatch.setattr(certificates, "_certify", noting)
    monkeypatch.setattr(highs, "solve_batch", halting)
    model = random_model(0, states=8, actions=6, observations=3, discount=0.9)
    solution = rpomdp.solve(model, method="points", lp="highs", threads=1)
    assert solution.status == "interrupted" and len(batches) == 1
    assert np.isfinite(solution.upper)
