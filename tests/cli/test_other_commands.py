import pytest

import rpomdp
from rpomdp import paper


def test_info(cli, files):
    record = cli.json("info hall.txt --max-radius 1 --discount 0.5")
    sizes = [record[key] for key in ("states", "actions", "observations", "discount")]
    assert sizes == [17, 4, 64, 0.5]
    assert record["absorbing"] == record["terminal"] == ["16"]
    assert record["radii"][0] == {"radius": 0, "regions": 17, "mean_size": 1, "largest": 1}
    assert (len(record["radii"]), record["radii_status"]) == (2, "max_radius")


def test_info_on_visible_and_unreachable_states(cli):
    model = rpomdp.POMDP([[[1, 0], [1, 0]]], [[[1], [1]]], [[0, 1]], 0.5, 0, visible=[0, 1])
    rpomdp.save_model(model, "seen.pomdpx")
    record = cli.json("info seen.pomdpx")
    assert (record["visible_values"], len(record["unreachable"])) == (2, 1)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--max-radius 1000000", "largest_radius", "grow no further"),
        ("--time-limit 0", "time_limit", "raise --time-limit"),
        ("--memory-limit 1M", "memory_limit", "raise --memory-limit"),
    ],
)
def test_info_stops_counting(cli, files, flags, status, words):
    assert cli.json(f"info hall.txt {flags}")["radii_status"] == status
    assert words in cli.text(f"info hall.txt {flags}")


def test_plan(cli):
    record = cli.json("plan tiger --gap 0.01 --threads 1 --memory-limit 64G -o p.npz")
    assert record["status"] == "converged"
    assert record["lower"] < 19.3713684 and 19.3713683 < record["upper"] <= record["lower"] + 0.01
    assert rpomdp.load_solution("p.npz").lower == record["lower"]


def test_plan_says_which_bound_is_the_agents(cli, files):
    for model, words in (("tiger", "this plan earns"), ("costs.pomdp", "no policy pays less")):
        lines = cli.text(f"plan {model} --gap 0.1").splitlines()
        assert words in next(line for line in lines if line.startswith("Lower"))


def test_a_known_start_carries_from_plan_to_simulate(cli):
    record = cli.json("plan tiger --known-start --discount 0.5 -o p.npz")
    run = cli.json("simulate tiger p.npz")
    assert run["known_start"]
    assert abs(run["mean"] - record["lower"]) < 4 * run["stderr"] + 0.01
    assert cli.json("simulate tiger p.npz --no-known-start")["mean"] < run["mean"] - 5
    assert "no oracle" in cli.error("simulate tiger p.npz --oracle")


def test_simulate_matches_python(cli, files):
    cli.json("solve hall.txt --radius 0 -o h.npz")
    flags = "--trials 50 --steps 6 --seed 3 --oracle --known-start --threads 1"
    record = cli.json(f"simulate hall.txt h.npz {flags}")
    saved = rpomdp.load_solution("h.npz")
    given = {"trials": 50, "steps": 6, "seed": 3, "oracle": True, "known_start": True}
    expected = rpomdp.simulate(saved.model, saved, **given)
    for key in ("mean", "stderr", "trials", "unfinished"):
        assert record[key] == getattr(expected, key)


def test_simulate_passes_the_scheduler_on(cli, monkeypatch):
    cli.json("solve tiger -o t.npz")
    clients, simulate = [], rpomdp.simulate

    def spy(*arguments, client, **given):
        clients.append(client)
        return simulate(*arguments, **given)

    monkeypatch.setattr(rpomdp, "simulate", spy)
    cli.json("simulate tiger t.npz --trials 2 --scheduler there")
    assert clients == ["there"]


def test_unfinished_trials_matter_only_where_trials_can_end(cli, files):
    cli.json("solve hall.txt --radius 0 -o h.npz")
    assert "rpomdp plan" in cli.text("simulate hall.txt h.npz --steps 2")
    assert "--steps" in cli.json("simulate hall.txt h.npz --steps 2 --oracle")["advice"]
    cli.json("solve tiger -o t.npz")
    record = cli.json("simulate tiger t.npz --trials 1")
    assert (record["unfinished"], record["advice"], record["stderr"]) == (1, None, None)


def test_advice_on_unfinished_trials_fits_the_policy(cli, files):
    (files / "wait.pomdp").write_text(
        "discount: 0.9 states: 2 actions: 1 observations: 1 start: 1 0\n"
        "T: 0 0.9 0.1 0 1 O: 0 uniform R: 0 : 0 : * : * 1\n"
    )
    cli.json("solve wait.pomdp -o exact.npz")
    assert "--steps" in cli.json("simulate wait.pomdp exact.npz --steps 2")["advice"]
    cli.json("solve wait.pomdp --horizon 2 -o short.npz")
    assert "--horizon" in cli.json("simulate wait.pomdp short.npz")["advice"]


def test_simulate_says_if_rewards_were_averaged(cli, monkeypatch):
    cli.json("solve tiger -o t.npz")
    line = "simulate tiger t.npz --trials 2"
    assert not cli.json(line)["rewards_averaged"] and "mean reward" not in cli.text(line)
    tiger = rpomdp.load("tiger").with_discount(0.95)
    monkeypatch.setattr(tiger, "rewards_averaged", True)
    monkeypatch.setattr(rpomdp, "load", lambda *_, **__: tiger)
    assert cli.json(line)["rewards_averaged"] and "mean reward" in cli.text(line)


def test_simulate_ends_on_its_time_limit(cli):
    cli.json("solve tiger -o t.npz")
    line = "simulate tiger t.npz --steps 1000000000000 --time-limit 0"
    record = cli.json(line)
    assert (record["status"], record["trials"], record["mean"]) == ("time_limit", 0, None)
    assert "unknown" in cli.text(line)


def test_simulate_refuses_another_model(cli, files):
    cli.json("solve tiger --discount 0.8 -o given.npz")
    assert cli.json("simulate tiger.pomdp given.npz --trials 2")["discount"] == 0.8
    assert "0.8 against 0.9" in cli.error("simulate tiger given.npz --discount 0.9")
    assert "another model" in cli.error("simulate hall.txt given.npz")
    cli.json("solve tiger -o own.npz")
    cli.json("convert tiger lower.pomdp --discount 0.8")
    assert "0.95 against 0.8" in cli.error("simulate lower.pomdp own.npz")
    (files / "cut.npz").write_bytes((files / "own.npz").read_bytes()[:200])
    assert "damaged" in cli.error("simulate tiger cut.npz")


@pytest.mark.parametrize("suffix", ["alpha", "pg", "policy"])
def test_policy_files_are_told_from_their_content(cli, files, suffix):
    cli.json(f"solve tiger -o t.{suffix}")
    (files / f"t.{suffix}").rename("unnamed")
    run = cli.json("simulate tiger unnamed")
    assert abs(run["mean"] - 19.37) < 4 * run["stderr"]
    assert cli.json("convert unnamed t.npz --model tiger")["kind"] == "solution"
    assert rpomdp.load_solution("t.npz").value() == pytest.approx(19.37, abs=0.03)


def test_tradeoff(cli):
    flags = "--trials 50 --steps 20 --seed 1 --discount 0.9 --threads 1 --time-limit inf"
    record = cli.json(f"tradeoff tiger {flags} -o t.npz")
    assert (record["status"], record["radius"], record["gap"]) == ("converged", 1, 0)
    first = record["stages"][0]
    assert first["known_start_value"] == pytest.approx(100, abs=0.02)
    assert first["gap"] == first["with_oracle"]["mean"] - first["without_oracle"]["mean"]
    assert rpomdp.load_solution("t.npz").radius == 1
    assert cli.json(f"tradeoff tiger {flags} --gap 1000")["radius"] == 0
    text = cli.text(f"tradeoff tiger {flags} --max-radius 0")
    assert "largest_radius" in text and "rpomdp plan" in text


def test_tradeoff_with_no_time_saves_nothing(cli, files):
    record = cli.json("tradeoff tiger --time-limit 0 -o t.npz")
    assert (record["stages"], record["radius"], record["output"]) == ([], None, None)
    assert not (files / "t.npz").exists()


def test_convert_models_and_solutions(cli, files):
    cli.json("convert tiger.pomdp t.pomdpx.gz")
    assert rpomdp.load("t.pomdpx.gz").difference(rpomdp.load("tiger")) is None
    cli.json("solve tiger -o t.npz")
    cli.json("convert t.npz back.pomdp --discount 0.5")
    assert rpomdp.load("back.pomdp").difference(rpomdp.load("tiger", discount=0.5)) is None
    assert "t.dot" in cli.text("convert t.npz t.dot")
    assert "digraph" in (files / "t.dot").read_text()
    assert "cannot tell a format" in cli.error("convert t.npz t.txt")
    assert "keeps the discount" in cli.error("convert t.npz t.alpha --discount 0.5")
    assert "another model" in cli.error("convert t.npz t.alpha --model hall.txt")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("info tigre", "did you mean"),
        ("info tiger --max-radius -1", "--max-radius must be"),
        ("plan tiger --gap -1", "--gap must be"),
        ("plan tiger.pomdp -o tiger.pomdp", "overwrite"),
        ("simulate tiger none.npz", "no such file"),
        ("simulate tiger tiger.pomdp", "policy"),
        ("tradeoff tiger -o t.alpha", "by regions"),
        ("tradeoff tiger --memory-limit x", "--memory-limit must be"),
        ("convert tiger.pomdp tiger.pomdp", "overwrite"),
        ("convert tiger t.txt", "--model"),
        ("convert tiger t.pomdp --model tiger", "--model"),
        ("paper --trials 0", "--trials must be"),
        ("paper --method bracket", "--method must be"),
        ("solve", "MODEL"),
        ("slove tiger", "slove"),
    ],
)
def test_bad_input(cli, files, line, cause):
    assert cause in cli.error(line)


def test_paper_scores_as_the_paper_does(cli):
    record = cli.json("paper --trials 200 --seed 1")
    assert (record["status"], len(record["experiments"])) == ("complete", 8)
    for row in record["experiments"]:
        ours = row["with_oracle"]
        if row["radius"] == 0:
            assert abs(ours["mean"] - row["paper"]["with_oracle"]) < 4 * ours["stderr"]
    model = rpomdp.load("office-a")
    given = {"trials": 200, "seed": 1, "steps": 100, "known_start": True}
    usual = rpomdp.simulate(model, rpomdp.solve(model, radius=0), **given)
    assert record["experiments"][0]["without_oracle"]["mean"] == 0.99 * usual.mean


def test_paper_prints_what_it_finished(cli, monkeypatch):
    def first_only(model, radius, **given):
        if radius:
            raise KeyboardInterrupt
        return rpomdp.solve(model, radius=radius, **given)

    monkeypatch.setattr(paper, "solve", first_only)
    text = cli.text("paper --trials 1 --threads 1 --method incprune")
    assert "0.807" in text and "1.26" in text
    assert "Interrupted after 1 of 8" in text
