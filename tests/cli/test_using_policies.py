"""Another start, rival policies and small controllers, on the command line."""

import pytest


def test_a_start_by_state_or_by_file_carries_over_to_a_simulation(cli, tmp_path):
    (tmp_path / "left.json").write_text('{"tiger-left": 1}')
    (tmp_path / "left.txt").write_text("1\n0\n")
    for start in ("tiger-left", "0", "left.json", "left.txt"):
        record = cli.json(f"plan tiger --start {start} -o p.npz")
        assert record["lower"] == pytest.approx(28.4028, abs=2e-3)
    assert cli.json("simulate tiger p.npz --steps 1")["mean"] == 10
    assert cli.json("simulate tiger p.npz --steps 1 --start uniform")["mean"] == -1
    assert cli.json("info tiger --start 1")["start_states"] == 1
    row = cli.json("bench tiger --start left.txt")["rows"][0]
    assert row["value"] == pytest.approx(28.4, abs=0.05)
    assert "no file: unknown state 'left'" in cli.error("solve tiger --start left")
    (tmp_path / "left.txt").write_text("0,5 0,5")
    assert "decimal comma" in cli.error("solve tiger --start left.txt")


def test_a_small_controller_against_its_rivals(cli):
    assert cli.json("plan tiger --max-nodes 5 -o small.npz")["nodes"] == 5
    assert "1 node" in cli.text("plan tiger --max-nodes 1 -o one.pg")
    assert cli.json("plan tiger --max-nodes 5 --horizon 3 -o three.dot")["output"] == "three.dot"
    record = cli.json("simulate tiger small.npz --against qmdp --against one.pg")
    qmdp, one = record["against"]
    assert qmdp["mean"] == cli.json("simulate tiger qmdp")["mean"]
    assert one["difference"] == pytest.approx(-20 - record["mean"], abs=0.01)
    assert "a difference of" in cli.text("simulate tiger small.npz --against qmdp")
    assert "--max-nodes must be" in cli.error("plan tiger --max-nodes 0")
