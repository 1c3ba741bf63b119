from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp.cli.app import COMMANDS
from rpomdp.common import figures

NUMBERS = st.floats(-1e12, 1e12, allow_subnormal=False)


@given(NUMBERS, st.floats(0, 1e3))
def test_bounds_are_rounded_outwards(lower, gap):
    low, high = figures.bounds(lower, lower + gap)
    assert Decimal(low) <= Decimal(repr(lower))
    assert Decimal(high) >= Decimal(repr(lower + gap))


def test_bounds_have_the_digits_to_show_their_gap():
    assert figures.bounds(0.12345678, 0.9) == ("0.123456", "0.9")
    assert figures.bounds(-100.000000567, -100.000000123) == ("-100.00000057", "-100.00000012")
    assert figures.interval(None, 1.0000001) == "at most 1.00001"
    assert figures.interval(None, None) is None


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_takes_json(cli, name):
    assert name in cli.text("--help")
    assert "--json" in cli.text(f"{name} -h")


def test_version(cli):
    assert cli.text("--version") == f"rpomdp {rpomdp.__version__}\n"


def test_names_stay_text(cli, monkeypatch):
    names = ["[bold]x[/bold]", "\x1b[31my\n"]
    model = rpomdp.POMDP([[[1]]] * 2, [[[1]]] * 2, [[0], [1]], 0.5, action_names=names)
    monkeypatch.setattr(rpomdp, "load", lambda *_, **__: model)
    assert r"[bold]x[/bold], \x1b[31my\n" in cli.text("info any")


def test_errors_stay_text(cli):
    assert r"cannot read ./\x1b[2J" in cli.error("info ./\x1b[2J")


def test_a_repair_is_one_plain_warning(cli, tmp_path):
    (tmp_path / "m.pomdp").write_text(
        "discount: 0.5 values: reward states: 3 actions: 1 observations: 1\n"
        "T: 0 : * 0.33 0.33 0.33\nO: * : * : * 1\nR: * : * : * : * 1\n"
    )
    outcome = cli("convert m.pomdp n.pomdp --json")
    assert outcome.record["output"] == "n.pomdp"
    assert outcome.err.startswith("warning: ") and outcome.err.count("\n") == 1


def test_ctrl_c_outside_a_run(cli, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(rpomdp, "load", interrupted)
    assert cli("solve tiger --json") == (130, "", "interrupted\n")
