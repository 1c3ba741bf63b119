import pytest

import rpomdp
from rpomdp.errors import WriteError

TIGER = 19.37137


def test_json_has_the_fixed_keys(cli):
    record = cli.json("solve tiger --epsilon 1e-6")
    assert record["status"] == "converged"
    assert record["value"] == pytest.approx(TIGER, abs=1e-3)
    assert record["lower"] <= 10 + 0.95 * 19.371368374 <= record["upper"]
    assert record["residual"] <= 1e-6
    assert (record["regions"], record["vectors"], record["horizon"]) == (1, 9, None)
    assert set(record["lps"]) == {"kernel", "highs"}
    assert {"known_start_value", "iterations", "seconds", "method", "advice"} <= set(record)


def test_a_pipe_gets_no_progress(cli):
    cli("solve tiger")  # this one may have to say that it compiles
    assert cli("solve tiger").err == ""


def test_every_flag_reaches_the_solver(cli, monkeypatch):
    seen, solve = {}, rpomdp.solve

    def spy(model, **given):
        seen.update(given, discount=model.discount)
        return solve(model, horizon=1)

    monkeypatch.setattr(rpomdp, "solve", spy)
    cli.json(
        "solve tiger --radius 1 --horizon 2 --epsilon 0.3 --gap 0.4 --method points --lp highs "
        "--tolerance 0.5 --discount 0.6 --time-limit 7 --memory-limit 8G --threads 9 "
        "--scheduler there --checkpoint c.npz --resume"
    )
    del seen["progress"]
    assert seen == dict(
        radius=1, regions=None, horizon=2, epsilon=0.3, gap=0.4, method="points", lp="highs",
        tolerance=0.5, discount=0.6, initial=None, time_limit=7, memory_limit="8G", threads=9,
        client="there", checkpoint="c.npz", resume=True,
    )  # fmt: skip


def test_a_horizon_on_highs(cli):
    record = cli.json("solve tiger --horizon 3 --lp highs")
    assert (record["status"], record["horizon"], record["method"]) == ("horizon", 3, "incprune")
    assert record["value"] == pytest.approx(2.3098, abs=1e-4)
    assert record["lps"]["kernel"] == 0 < record["lps"]["highs"]
    assert "Residual" not in cli.text("solve tiger --horizon 3")


def test_a_gap(cli, files):
    record = cli.json("solve hall.txt --radius 1 --gap 0.01")
    assert record["method"] == "bracket"
    assert 0 <= record["gap"] == record["upper"] - record["lower"] <= 0.01
    assert "(with the oracle)" in cli.text("solve hall.txt --radius 1 --gap 0.01")


def test_costs_are_called_costs(cli, files):
    assert cli.json("solve costs.pomdp")["value"] == pytest.approx(-TIGER, abs=0.03)
    assert "Known-start cost" in cli.text("solve costs.pomdp")


def test_regions_by_name_and_index(cli, files):
    (files / "r.json").write_text('[["tiger-left"], [1]]')
    record = cli.json("solve tiger --regions r.json")
    assert record["regions"] == 2
    assert record["known_start_value"] == pytest.approx(200, abs=0.03)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[0], [1]", "line 1"),
        ("null", "list of lists"),
        ("[0, 1]", "list of lists"),
        ("[[0]]", "miss state tiger-right"),
        ('[["tiger-lift"]]', "did you mean"),
        ("[[0, 1, 2]]", "no state 2"),
    ],
)
def test_bad_regions(cli, files, text, cause):
    (files / "r.json").write_text(text)
    assert cause in cli.error("solve tiger --regions r.json")


@pytest.mark.parametrize("name", ["one.npz", "one.alpha", "one"])
def test_initial_vectors_continue_a_horizon(cli, name):
    cli.json(f"solve tiger --horizon 1 -o {name}")
    value = cli.json(f"solve tiger --horizon 2 --initial {name}")["value"]
    assert value == pytest.approx(2.3098, abs=1e-4)


def test_a_limit_gives_a_result_and_advice(cli):
    record = cli.json("solve tiger --time-limit 0 -o t.npz")
    assert (record["status"], record["residual"]) == ("time_limit", pytest.approx(220))
    assert "--time-limit" in record["advice"]
    assert rpomdp.load_solution("t.npz").status == "time_limit"
    assert "not proved" in cli.text("solve tiger --method incprune --time-limit 0")


@pytest.mark.parametrize("command", ["solve", "plan"])
def test_resume(cli, command):
    first = cli(f"{command} tiger --checkpoint c.npz --resume --time-limit 0 --json")
    assert "starting afresh" in first.err
    assert "--resume" in first.record["advice"]
    second = cli(f"{command} tiger --checkpoint c.npz --resume --json")
    assert "afresh" not in second.err
    assert second.record["status"] == "converged"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--radius -1", "--radius must be"),
        ("--radius x", "--radius"),
        ("--epsilon nan", "--epsilon must be"),
        ("--time-limit -1", "--time-limit must be"),
        ("--memory-limit lots", "--memory-limit must be"),
        ("--radius 1 --memory-limit 1M", "memory limit"),
        ("--method best", "incprune"),
        ("--threads 0", "--threads must be"),
        ("--discount 1", "--horizon"),
        ("--discount 2", "discount"),
        ("--resume", "--checkpoint"),
        ("--initial none.alpha", "no such file"),
        ("--regions none.json", "no such file"),
        ("--radios 1", "--radius"),
    ],
)
def test_bad_options(cli, flags, cause):
    assert cause in cli.error(f"solve tiger {flags} --json")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o no/t.npz", "does not exist"),
        ("-o .", "folder"),
        ("-o ./tiger.pomdp", "overwrite the model"),
        ("-o link", "overwrite the model"),
        ("-o other.pomdp", "names a model"),
        ("-o c.npz --checkpoint c.npz", "overwrite the checkpoint"),
        ("-o t.alpha --radius 0", "by regions"),
        ("-o t.policy --horizon 2", "step to step"),
        ("--checkpoint tiger.pomdp", "overwrite the model"),
        ("--checkpoint no/c.npz", "does not exist"),
        ("--checkpoint c.alpha", "own format"),
    ],
)
def test_paths_are_checked_before_the_work(cli, files, monkeypatch, flags, cause):
    (files / "link").symlink_to("tiger.pomdp")
    monkeypatch.setattr(rpomdp, "solve", lambda *_, **__: pytest.fail("it solved"))
    assert cause in cli.error(f"solve tiger.pomdp {flags}")


def test_the_result_is_printed_when_saving_fails(cli, monkeypatch):
    def full(_, path):
        raise WriteError(f"cannot write {path}: No space left on device")

    monkeypatch.setattr(rpomdp.Solution, "save", full)
    outcome = cli("solve tiger -o t.npz --json")
    assert (outcome.code, outcome.record["output"]) == (2, None)
    assert outcome.record["status"] == "converged"
    assert "No space left" in outcome.err


def test_a_result_that_its_format_refuses_is_kept(cli):
    model = rpomdp.POMDP([[[0, 1], [1, 0]]], [[[1], [1]]], [[0, 1]], 0.5, visible=[0, 1])
    rpomdp.save_model(model, "seen.pomdpx")
    outcome = cli("solve seen.pomdpx -o seen.pg --json")
    assert (outcome.code, outcome.record["output"]) == (2, "seen.pg.npz")
    assert rpomdp.load_solution("seen.pg.npz").status == "converged"


def test_each_value_is_printed_with_its_own_bounds(cli):
    lines = cli.text("solve tiger").splitlines()
    start, known = (line for line in lines if "proved to be" in line)
    assert start.startswith("Start value") and "be 19.3" in start and "be 28." in known
    record = cli.json("solve tiger")
    assert record["start_lower"] <= 19.371368 <= record["start_upper"] < 19.4


def test_a_horizon_that_is_cut_short_says_how_far_it_got(cli):
    assert "0 of 40" in cli.text("solve tiger --horizon 40 --time-limit 0")
