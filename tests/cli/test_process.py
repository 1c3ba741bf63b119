"""Real processes, with real signals, pipes and terminals."""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import time

import pytest

import rpomdp

pty = pytest.importorskip("pty", reason="needs POSIX terminals and signals")
PATIENCE = 600  # seconds, after which a process is taken to hang


@pytest.fixture
def start(tmp_path):
    started = []

    def launch(line, python=(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, **variables):
        process = subprocess.Popen(
            [sys.executable, *python, "-m", "rpomdp", *line.split()],
            cwd=tmp_path,
            env=os.environ | variables,
            stdout=stdout,
            stderr=stderr,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield launch
    for process in started:
        process.kill()
        process.wait()


def ending(process):
    out, err = process.communicate(timeout=PATIENCE)
    return process.returncode, out, err


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_sigterm_saves_the_last_result(start, tmp_path):
    process = start("solve office-a --radius 3 --gap 1e-9 --checkpoint c.npz -o s.npz --json")
    wait_until(lambda: (tmp_path / "c.npz").exists() or process.poll() is not None)
    process.terminate()
    code, out, err = ending(process)
    assert code == 0, err
    saved = rpomdp.load_solution(tmp_path / "s.npz")
    assert saved.status == json.loads(out)["status"] == "interrupted"
    assert saved.lower == json.loads(out)["lower"]


def test_a_terminal_shows_both_bounds_until_ctrl_c(start, tmp_path):
    reader, writer = pty.openpty()
    line = "plan office-a-noisy --gap 1e-6 --threads 1 -o p.npz --json"
    process, shown = start(line, stderr=writer, TERM="xterm", COLUMNS="100"), bytearray()
    os.close(writer)

    def showing(text):
        with contextlib.suppress(OSError):
            if select.select([reader], [], [], 0)[0]:
                shown.extend(os.read(reader, 2**16))
        return text in shown or process.poll() is not None

    wait_until(lambda: showing(b", upper "))
    process.send_signal(signal.SIGINT)
    wait_until(lambda: showing(b"Traceback"))
    code, out, _ = ending(process)
    os.close(reader)
    assert (code, json.loads(out)["status"]) == (0, "interrupted")
    assert b" lower " in shown
    assert isinstance(rpomdp.load_solution(tmp_path / "p.npz"), rpomdp.Plan)


def test_compiling_is_announced_and_a_second_ctrl_c_abandons_it(start, tmp_path):
    process = start("solve tiger", NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    assert "compiling" in process.stderr.readline()
    wait_until(lambda: process.send_signal(signal.SIGINT) or process.poll() is not None)
    code, out, err = ending(process)
    assert (code, out) == (130, "")
    assert "Traceback" not in err and "compiling" not in err


def test_sigterm_while_reading(start, tmp_path):
    os.mkfifo(tmp_path / "slow.pomdp")
    process = start("solve slow.pomdp")
    with open(tmp_path / "slow.pomdp", "w"):
        process.terminate()
    assert ending(process) == (130, "", "interrupted\n")


@pytest.mark.parametrize("line", ["--help", "convert tiger t.pomdpx"])
def test_quick_commands_import_neither_numba_nor_rich(start, line):
    code, _, err = ending(start(line, python=("-X", "importtime")))
    imported = {row.rpartition("|")[2].strip() for row in err.splitlines()}
    assert code == 0 and "typer" in imported
    assert not imported & {"numba", "rich", "matplotlib"}


def test_a_broken_pipe_is_quiet(start):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("convert tiger t.pomdp", stdout=writer)
    os.close(writer)
    assert ending(process) == (141, None, "")
