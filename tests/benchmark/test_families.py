"""The suite of large worlds."""

import pytest

import rpomdp
from rpomdp.benchmark import run_suite


def test_a_row_has_the_bounds_the_earnings_and_those_of_qmdp(tmp_path):
    report = run_suite(["inventory"], suite="families", time_limits=1, peers=False)
    (row,) = report.rows
    assert (row["method"], row["suite"], row["values"]) == ("plan", "families", "cost")
    assert row["lower"] < row["upper"] and row["agent_kind"] in ("proved", "priced", "qmdp")
    for agent in ("", "qmdp_"):
        assert row[f"{agent}earnings"] > row["lower"] - 5 * row[f"{agent}earnings_stderr"]
    report.save(tmp_path / "rows.csv")
    assert "qmdp_earnings" in (tmp_path / "rows.csv").read_text()


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["warehose"], {}, "warehouse"),
        ([], {"methods": "points"}, "runs the method plan"),
        ([], {"suite": "family"}, "families"),
    ],
)
def test_what_the_suite_cannot_run_is_refused(names, options, message):
    with pytest.raises(rpomdp.OptionError, match=message):
        run_suite(names, **{"suite": "families"} | options)
