"""The advice reads a gap by what the agent earned, and claims no more than the trials show."""

import dataclasses
import math

import pytest

from rpomdp.policy.loose_side import loose_side, unfinished
from tests.agents import shared_plan


def advice(case, lower, upper, **figures):
    plan = shared_plan("priced", case)
    figures = {"estimate_stderr": 0.1, "unfinished": 0.0} | figures
    run = dataclasses.replace(plan.earnings, **figures)
    return loose_side(plan.value_function, lower, upper, run)


@pytest.mark.parametrize(
    ("share", "stderr", "words"),
    [
        (1, 0.1, "{own} bound is loose by about 10 or more, and within its noise the agent is as"),
        (0.7, 0.1, "{own} bound is loose by about 7 or more; the 3 from the agent's result to the"),
        (0.01, 0.1, "gap may lie in the agent or in the {other} bound"),
        (0.7, 3, "cannot tell"),
        (0.7, math.inf, "cannot tell"),
    ],
)
def test_it_names_the_side_for_rewards_and_for_costs(share, stderr, words):
    earned = advice("available", 10, 20, estimate=10 + 10 * share, estimate_stderr=stderr)
    paid = advice("goal", 10, 20, estimate=20 - 10 * share, estimate_stderr=stderr)
    assert words.format(own="lower", other="upper") in earned
    assert words.format(own="upper", other="lower") in paid


def test_a_narrow_gap_needs_no_advice():
    assert advice("goal", 1000, 1001, estimate=1000) is None


def test_trials_that_were_cut_short_show_no_slack():
    found = advice("goal", 10, 20, estimate=11, unfinished=1 / 8192)
    assert found == "0.0122% of the trials did not finish, so either bound may be loose"


def test_endless_trials_count_as_unfinished_only_if_their_tail_matters():
    plan = shared_plan("priced", "available")
    assert plan.earnings.unfinished == 1 and unfinished(plan.value_function, plan.earnings) is None
    short = dataclasses.replace(plan.earnings, steps=10)
    assert unfinished(plan.value_function, short) == "100% unfinished at step 10"


def test_the_proved_plan_is_advised_by_its_own_agent():
    plan = shared_plan("priced", "discount")
    assert "upper bound is loose" in plan.advice and "does not clearly beat" in plan.proved.advice
