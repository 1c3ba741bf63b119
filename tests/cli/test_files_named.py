"""What commands say about the files that they are given, and the files that they write."""

import zipfile

import pytest

import rpomdp

COIN = "discount: 0.5 states: 2 actions: 1 observations: 1 T: 0 uniform O: 0 uniform R: 0:*:1:* 8"


def test_info_tells_of_rewards_by_outcome_and_convert_keeps_them(cli, files):
    (files / "coin.pomdp").write_text(COIN)
    assert cli.json("info coin.pomdp")["rewards_averaged"]
    assert "means over next states and observations; trials pay each" in cli.text("info coin.pomdp")
    assert "means" not in cli.text("info tiger.pomdp")
    for suffix in ("pomdp", "pomdpx"):
        assert cli(f"convert coin.pomdp out.{suffix}").err == ""
        assert cli.json(f"info out.{suffix}")["rewards_averaged"]
        assert cli(f"convert tiger.pomdp out.{suffix}").err == ""


@pytest.mark.parametrize(("command", "kind"), [("solve", "solution"), ("plan", "plan")])
def test_info_describes_a_saved_result(cli, command, kind):
    cli.json(f"{command} tiger -o saved")
    record = cli.json("info saved")
    assert (record["saved"]["kind"], record["states"]) == (kind, 2)
    assert f"a saved {kind} (converged" in cli.text("info saved")


@pytest.mark.parametrize("line", ["solve t.npz", "plan t.npz", "simulate t.npz tiger"])
def test_a_saved_result_given_as_a_model_is_named(cli, line):
    cli.json("solve tiger -o t.npz")
    assert "'rpomdp convert t.npz model.pomdpx'" in cli.error(line)


def test_any_other_zip_is_to_be_unpacked(cli, files):
    with zipfile.ZipFile("models.zip", "w") as archive:
        archive.write("tiger.pomdp")
    assert "unpack it" in cli.error("info models.zip")
    assert "unpack it" in cli.error("convert models.zip out.pomdp")


@pytest.mark.parametrize("command", ["solve", "plan", "tradeoff --trials 2 --max-radius 0"])
def test_an_output_named_for_another_format_is_saved_with_a_warning(cli, command):
    for name, advice in (("out.json", "--json"), ("out.CSV", "name it .npz")):
        outcome = cli(f"{command} tiger -o {name}")
        assert outcome.code == 0
        assert "zip archive" in outcome.err and advice in outcome.err
        assert rpomdp.load_solution(name).model.name == "tiger"
    assert cli(f"{command} tiger -o out.NPZ").err == ""
