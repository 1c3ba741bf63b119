"""Compiling every kernel beforehand, on all cores."""

import os
import shutil
import subprocess
import sys
import time

import psutil
import pytest

import rpomdp
from rpomdp.runtime.compiling import compile_all
from rpomdp.runtime.limits import cores
from rpomdp_kernels.compiling.cache_folders import cache_folder
from rpomdp_kernels.compiling.catalogue import every_kernel, signature_of
from tests.kernels.compiling.toy import Install

needs_two_cores = pytest.mark.skipif(cores() < 2, reason="one core compiles in the process itself")


def rpomdp_command(line, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-m", "rpomdp", *line.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def test_no_kernel_is_called_with_other_types_than_its_annotations():
    """Such a call would compile it a second time, after `rpomdp compile`."""
    office, tiger = rpomdp.office("R-o-o-G", noisy=True), rpomdp.load("tiger")
    for model, result in [
        (office, rpomdp.solve(office, radius=1)),
        (office, rpomdp.solve(office, radius=1, gap=0.01)),
        (office, rpomdp.plan(office, time_limit=0.5)),
        (tiger, rpomdp.solve(tiger, horizon=5)),
        (tiger, rpomdp.plan(tiger, horizon=5)),
        (tiger, rpomdp.plan(tiger, max_nodes=3)),
        (tiger, "qmdp"),
    ]:
        rpomdp.simulate(model, result, trials=2, steps=5)
    assert compile_all() == len(every_kernel()) > 50
    assert [k.__name__ for k in every_kernel() if set(k.signatures) - {signature_of(k)}] == []


@needs_two_cores
def test_one_missing_kernel_has_all_the_missing_ones_compiled(tmp_path):
    compile_all()
    gone = ["*.sweep_states-*", "*.list_by_home-*", "*.move_ints-*"]
    copy = tmp_path / "rpomdp"
    shutil.copytree(cache_folder(), copy, ignore=shutil.ignore_patterns(*gone))
    before = set(copy.glob("*.nbc"))
    first = rpomdp_command("solve tiger", tmp_path).communicate()
    assert "converged" in first[0] and first[1].count("compiling") == 1
    assert len(set(copy.glob("*.nbc")) - before) == len(gone)
    for line in ("plan tiger", "compile"):
        process = rpomdp_command(line, tmp_path)
        assert (process.communicate()[1], process.returncode) == ("", 0)


@needs_two_cores
def test_no_process_outlives_a_killed_compilation(tmp_path):
    process, deadline = rpomdp_command("compile", tmp_path), time.monotonic() + 60
    while len(workers := psutil.Process(process.pid).children()) < 2:
        assert time.monotonic() < deadline and process.poll() is None
        time.sleep(0.02)
    process.kill()
    process.communicate()
    while any(worker.is_running() and worker.status() != "zombie" for worker in workers):
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    "oddity", ["sys.path.append(pathlib.Path.home())", "sys.executable = None"]
)
def test_a_missing_kernel_is_compiled_in_an_odd_interpreter(tmp_path, oddity):
    compile_all()
    shutil.copytree(
        cache_folder(), tmp_path / "rpomdp", ignore=shutil.ignore_patterns("*.line_rewards-*")
    )
    program = f"import pathlib, sys, rpomdp; {oddity}; print(rpomdp.solve(rpomdp.load('tiger')))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"") and b"converged" in done.stdout
    assert list(tmp_path.glob("rpomdp/*.line_rewards-*"))


def test_a_cache_that_cannot_be_written_to_is_still_read(tmp_path):
    install = Install(tmp_path / "install", tmp_path / "cache")
    assert install.run() == (1, False)
    locked = (
        "from rpomdp_kernels.compiling import cache_folders as c; c._writable = lambda _: False"
    )
    assert install.run(locked) == (1, True)
    install.edit(2)
    assert install.run(locked) == (2, False)
