"""Suites in real processes, beside small scripts that stand in for the peers."""

import csv
import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import rpomdp
from rpomdp.benchmark import Report, process, run_suite
from rpomdp.benchmark.cases import expand
from rpomdp.benchmark.report import FIELDS
from rpomdp.benchmark.sources import find_models
from rpomdp.formats.goal import Goal
from tests.runtime.cluster.cluster_tasks import LOOPBACK

COSTS = """discount: 0.5
values: cost
states: 2
actions: 2
observations: 2
T: * identity
O: * uniform
R: 0 : * : * : * 1
R: 1 : * : * : * 3
"""
POMDP_SOLVE = r"""
grep -q '^states' "$2" || exit 3
printf '0\n-1.0 -2.0 \n\n1\n-4.0 -4.0 \n\n' > out.alpha
echo 'Epoch: 2...2 vectors in 1.00 secs. (8.00 total) (err=inf)'
"""
SARSOP = """
grep -q '<pomdpx' "$1" || exit 3
echo ' 0     0    0     -6     0      6      1    1 '
echo ' 4.5   7    90    -2.5   -1.5   1      3    9 '
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "costs.pomdp.gz").write_bytes(gzip.compress(COSTS.encode()))
    return tmp_path


def script(path, body):
    path.write_text(f'#!/bin/sh\necho "$@" >> "{path}.calls"\n{body}\n')
    path.chmod(0o755)
    return path


def command(*arguments):
    program = "from rpomdp.cli import main; main()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program, "bench", *arguments], **pipes)


def eventually(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def cases(models, **given):
    axes = "methods radii horizons discounts epsilons gaps threads time_limits memory_limits"
    settings = dict.fromkeys(axes.split(), ()) | {"lp": "auto", "tolerance": None} | given
    return expand(find_models(models, Goal()), **settings)


def test_the_default_suite_is_the_built_ins():
    assert [(c.model[:6], c.radius) for c in cases([])] == [("tiger", None)] + [("office", 1)] * 4


def test_each_method_takes_only_its_own_settings():
    methods = ["auto", "points", "bracket", "plan"]
    found = cases(["tiger"], methods=methods, radii=1, horizons=[3, None], epsilons=0.1)
    assert [(c.method, c.radius, c.horizon, c.epsilon, c.gap) for c in found] == [
        ("auto", 1, 3, None, None),
        ("points", 1, None, 0.1, None),
        ("bracket", 1, None, None, 0.001),
        ("plan", None, None, None, 0.001),
        ("auto", 1, None, 0.1, None),
    ]
    assert [c.horizon for c in cases(["tiger"], methods="plan", horizons=[3, None])] == [3, None]
    assert len(cases(["tiger"], threads=[1, 2], time_limits=[1, 2], memory_limits=["1G"] * 2)) == 4


@pytest.mark.parametrize(
    "wrong",
    [{"methods": "x"}, {"radii": -1}, {"repeats": 0}, {"resume": True}, {"sarsop": "./none"}],
    ids=str,
)
def test_bad_options_are_refused(wrong):
    with pytest.raises(rpomdp.OptionError):
        run_suite("tiger", **wrong)


def test_peers_get_the_same_problem_and_their_answers_are_read(folder):
    peers = {"pomdp_solve": script(folder / "ps", POMDP_SOLVE)}
    peers["sarsop"] = script(folder / "sarsop", SARSOP)
    report = run_suite(
        "costs.pomdp.gz", methods=["auto", "plan"], horizons=2, gaps=0.01, time_limits=9, **peers
    )
    solved, exact, planned, bounded = report.rows
    assert [row["status"] for row in report.rows] == ["horizon"] * 2 + ["converged", "time_limit"]
    assert (solved["value"], exact["value"], solved["value_difference"]) == (1.5, 1.5, 0)
    assert solved["speedup"] == 8 / solved["seconds"]
    assert solved["process_seconds"] > solved["seconds"]
    assert 0 < exact["peak_bytes"] < solved["peak_bytes"] / 2
    assert planned["lower"] <= 2 <= planned["upper"] == planned["value"]
    assert [bounded[k] for k in ("lower", "upper", "value", "seconds")] == [1.5, 2.5, 2.5, 4.5]
    assert planned["gap_ratio"] == 1 / (planned["upper"] - planned["lower"])
    assert "-horizon 2" in (folder / "ps.calls").read_text()
    assert "--precision 0.01 --timeout 9.0" in (folder / "sarsop.calls").read_text()
    assert not list(folder.glob("out.*"))


def test_a_discount_reaches_us_and_the_peer(folder):
    (folder / "bare.pomdp").write_text(COSTS.replace("discount: 0.5", ""))
    peer = script(folder / "ps", f'cp "$2" {folder}/given.pomdp\n{POMDP_SOLVE}')
    ours, theirs = run_suite("bare.pomdp", horizons=2, discounts=0.25, pomdp_solve=peer).rows
    assert (ours["value"], ours["discount"], theirs["discount"]) == (1.25, 0.25, 0.25)
    assert rpomdp.load("given.pomdp").discount == 0.25
    assert [case.discount for case in cases(["tiger"], discounts=[None, 0.5])] == [None, 0.5]
    with pytest.raises(rpomdp.ModelError, match="from 0 to 1"):
        run_suite("tiger", discounts=2)


def test_failures_are_rows_and_names_stay_text(folder):
    (folder / "models").mkdir()
    (folder / "models" / "bad\x1b[2J.pomdp").write_text("states: what")
    crashing = script(folder / "ps", "echo oops; kill -9 $$")
    options = ["--horizon", "2", "--pomdp-solve", crashing, "-o", "r.csv", "-o", "r.json"]
    running = command("=1+1", "models", "tiger", *options)
    table = running.communicate()[0]
    assert running.returncode == 0
    rows = json.loads((folder / "r.json").read_text())["rows"]
    assert [row["status"] for row in rows] == ["error"] * 4 + ["horizon", "crashed"]
    assert rows[2]["model"] in rows[2]["message"]
    assert "signal 9" in table and "oops" in table and "Machine: " in table
    assert "\x1b" not in table
    with open("r.csv", newline="") as file:
        assert next(csv.DictReader(file))["model"] == "'=1+1"


@pytest.mark.parametrize("name", ["+x", " -x", "\t@x", "a;=x", "\r=x"])
def test_no_csv_cell_is_a_formula(name):
    Report("complete", 1, [dict.fromkeys(FIELDS) | {"model": name, "value": -1.5}]).save("r.csv")
    with open("r.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["model"].split(";")[-1].startswith("'") and row["value"] == "-1.5"


def test_a_process_is_killed_at_its_caps(folder):
    hang = [sys.executable, "-c", "import time; x = b'x' * 2**26; time.sleep(600)"]
    assert process.run(hang, folder, lambda: 0.1, None, lambda: None).cap == "time"
    ending = process.run(hang, folder, lambda: 600, 2**25, lambda: None)
    assert (ending.cap, ending.code) == ("memory", -9) and ending.peak > 2**25


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_stopped_suite_leaves_no_process_and_resumes(folder, number):
    hanging, pid = script(folder / "ps", f"echo $$ > {folder}/pid; sleep 600"), folder / "pid"
    options = ["--horizon", "2", "--pomdp-solve", hanging, "-o", "r.json", "--resume", "--json"]
    running = command("tiger", *options)
    eventually(lambda: running.poll() is not None or (pid.exists() and pid.read_text()))
    running.send_signal(number)
    printed = running.communicate()[0]
    eventually(lambda: not psutil.pid_exists(int(pid.read_text())))
    saved = json.loads((folder / "r.json").read_text())
    assert (saved["status"], len(saved["rows"])) == ("interrupted", 1)
    if number == signal.SIGTERM:
        assert json.loads(printed) == saved
        return
    peer = script(folder / "ps", POMDP_SOLVE)
    report = run_suite("tiger", horizons=2, pomdp_solve=peer, checkpoint="r.json", resume=True)
    assert report.status == "complete"
    assert report.rows[0]["seconds"] == saved["rows"][0]["seconds"]
    assert report.rows[0]["peer_status"] == "horizon"


def test_foreign_checkpoints_are_refused_and_kept(folder):
    path, suite = folder / "r.json", {"peers": False, "checkpoint": "r.json"}
    run_suite("missing.pomdp", **suite)
    whole = path.read_text()
    with pytest.raises(rpomdp.OptionError, match="--resume"):
        run_suite("missing.pomdp", **suite)
    changed = whole.replace('"digest": null', '"digest": "0"')
    for text, model, why in [
        (whole, "tiger", "another suite"),
        (changed, "missing.pomdp", "has changed"),
        (whole[:200], "missing.pomdp", "damaged"),
        ('{"rows": []}', "missing.pomdp", "not a results file"),
    ]:
        path.write_text(text)
        with pytest.raises(rpomdp.SolutionError, match=why):
            run_suite(model, resume=True, **suite)
        assert path.read_text() == text


def test_repeats_and_a_hanging_peer_on_a_cluster(folder):
    distributed = pytest.importorskip("distributed")
    hanging = script(folder / "ps", "sleep 600")
    suite = {"horizons": 2, "repeats": 2, "time_limits": 1, "pomdp_solve": hanging}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        ours, peer = run_suite("costs.pomdp.gz", client=cluster, **suite).rows
    assert (ours["value"], ours["peer_status"], peer["value"]) == (1.5, "time_limit", None)
    assert ours["seconds"] == ours["fastest"] < ours["slowest"]
    assert len((folder / "ps.calls").read_text().splitlines()) == 2


@pytest.mark.parametrize(("program", "method"), [("pomdp-solve", "auto"), ("pomdpsol", "plan")])
def test_the_real_peers_agree_with_us(program, method):
    if not shutil.which(program):
        pytest.skip(f"needs {program} on PATH")
    rows = run_suite(["tiger", "costs.pomdp.gz"], methods=method, epsilons=1e-4).rows
    assert [row["status"] for row in rows] == ["converged"] * 4
    assert [row["value"] for row in rows] == pytest.approx([19.3714] * 2 + [2] * 2, abs=3e-3)
    assert method == "plan" or 0.9e-4 < rows[1]["residual"] <= 1e-4
    assert os.listdir() == ["costs.pomdp.gz"]
