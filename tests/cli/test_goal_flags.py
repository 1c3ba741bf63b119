"""Horizons and goals on the command line."""

import pytest

from tests.formats.samples import VAULT

CHANCE, COST = (
    "--reach goal --within quiet",
    "--reach goal --avoid guard --cost --reward-model time",
)


@pytest.fixture
def vault(cli, tmp_path):
    (tmp_path / "vault.drn").write_text(VAULT)
    return tmp_path


@pytest.mark.parametrize(("flags", "value"), [(CHANCE, 0.75), (COST, 4)])
def test_every_command_that_reads_a_model_takes_the_goal(cli, vault, flags, value):
    assert cli.json(f"plan vault.drn {flags} -o p.npz")["lower"] == pytest.approx(value, abs=1e-3)
    assert cli.json(f"solve vault.drn {flags}")["start_upper"] == pytest.approx(value, abs=1e-3)
    assert cli.json(f"simulate vault.drn p.npz {flags}")["mean"] == pytest.approx(value, abs=0.05)
    report = cli.json(f"report vault.drn p.npz {flags} -o p.html")
    assert (report["trials"], report["rewards_averaged"]) == (1000, False)
    assert "5" in cli.json(f"info vault.drn {flags}")["terminal"]
    assert "not available everywhere" in cli.error(f"convert vault.drn v.pomdp {flags}")
    known = cli.json(f"solve vault.drn {flags} --radius 0 --gap 0.001")["known_start_value"]
    assert "give a gap (--gap)" in cli.error(f"solve vault.drn {flags} --radius 0")
    first = cli.json(f"tradeoff vault.drn {flags} --trials 50")["stages"][0]
    assert first["known_start_value"] == pytest.approx(known, abs=0.01)
    assert "the goal flags" in cli.error("simulate vault.drn p.npz --reach guard")


def test_a_suite_takes_its_goals_from_a_table(cli, vault):
    rows = ["file\treach\twithin\tnote", "vault.drn\tgoal\tquiet\tx", "vault.drn\tgoal"]
    (vault / "suite.tsv").write_text("\n".join(rows))
    found = cli.json("bench suite.tsv --method plan")["rows"]
    assert [row["goal"] for row in found] == [CHANCE, "--reach goal"]
    assert [row["value"] for row in found] == pytest.approx([0.75, 1], abs=1e-3)
    (vault / "suite.tsv").write_text("model\nvault.drn")
    assert "column 'file'" in cli.error("bench suite.tsv")


def test_a_plan_with_a_horizon_and_terminal_values(cli):
    cli.json("solve tiger --horizon 2 -o end.npz")
    record = cli.json("plan tiger --horizon 1 --initial end.npz -o p.npz")
    assert (record["horizon"], record["lower"]) == (1, pytest.approx(2.3098, abs=1e-3))
    assert cli.json("simulate tiger p.npz")["steps"] == 1
    assert cli.json("report tiger p.npz -o p.html")["trials"] == 1000
    assert "step to step" in cli.error("plan tiger --horizon 2 -o p.pg")
    assert "plan --horizon 40" in cli.json("solve office-a --horizon 40 --time-limit 0.1")["advice"]


def test_each_avoided_label_counts(cli, vault):
    (vault / "vault.drn").write_text(VAULT.replace("{1} [0, 0]", "{1} [0, 0] alarm"))
    for flags in ("--avoid guard --avoid alarm", "--avoid=alarm --avoid=guard"):
        found = cli.json(f"plan vault.drn --reach goal {flags}")["upper"]
        assert found == pytest.approx(0.75, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan vault.drn --reach goal --reach guard", "--reach takes one value"),
        ("info vault.drn --reach goal --within quiet --within=init", "'quiet' and 'init'"),
        ("solve tiger -o a.npz --output b.npz", "--output takes one value"),
        ("solve tiger --horizon 1 --horizon 2", "--horizon takes one value"),
        ("bench tiger --start 0 --start 1", "--start takes one value"),
        ("simulate tiger qmdp --known-start --no-known-start", "not both"),
    ],
)
def test_no_repeated_flag_is_dropped(cli, vault, line, message):
    assert message in cli.error(line)


def test_a_flag_may_be_repeated_with_its_value(cli):
    assert cli.json("solve tiger --horizon 2 --horizon 2 --json")["horizon"] == 2


@pytest.mark.parametrize("init", ["init quiet", "quiet"])
def test_a_start_that_may_be_at_the_goal(cli, vault, init):
    text = VAULT.replace("init quiet", init)
    (vault / "vault.drn").write_text(
        text if "init" in init else text.replace(" goal", " goal init")
    )
    flags = "--reach goal --avoid guard"
    planned = cli.json(f"plan vault.drn {flags} --start uniform -o p.npz")
    assert planned["lower"] == pytest.approx(6 / 7, abs=1e-3)
    assert cli.json(f"simulate vault.drn p.npz {flags}")["mean"] == pytest.approx(6 / 7, abs=0.05)
    assert cli.json(f"plan vault.drn {flags} --start 5")["lower"] == pytest.approx(1, abs=1e-3)


def test_a_suite_passes_on_the_warnings_of_a_file(cli, vault):
    flags = "--reach goal --avoid guard --avoid quiet --start 5 --method plan"
    (vault / "vault.drn").write_text(VAULT.replace("0.75", "0.74"))
    (row,) = cli.json(f"bench vault.drn {flags}")["rows"]
    assert row["value"] == pytest.approx(1, abs=1e-3)
    assert "vault.drn, line 13" in row["message"]
    assert row["goal"] == "--reach goal --avoid guard --avoid quiet"
