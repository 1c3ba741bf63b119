"""A client that we opened fails quietly and closes at once, whatever becomes of its scheduler."""

import asyncio
import json
import logging
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import rpomdp
from rpomdp.runtime.cluster import connection
from tests.runtime.cluster.cluster_tasks import LOOPBACK

distributed = pytest.importorskip("distributed")
PATIENCE = 120
ROOT = Path(__file__).resolve().parents[3]


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler or a worker on loopback, which does not outlive the test."""
    started = []

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--scheduler-file", str(tmp_path / "scheduler.json")]
        started.append(subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_scheduler_that_dies_in_a_round_gives_an_error_and_no_noise(dask, tmp_path):
    scheduler = dask("scheduler", "--port", "0")
    dask("worker", "--no-nanny", "--nthreads", "1")
    deadline, file = time.monotonic() + PATIENCE, tmp_path / "scheduler.json"
    while not (file.exists() and file.read_text().rstrip().endswith("}")):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    address = json.loads(file.read_text())["address"]
    program = [sys.executable, "-m", "tests.runtime.cluster.lost_scheduler"]
    done = subprocess.run(
        [*program, address, str(scheduler.pid), "SIGKILL", str(tmp_path)],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert [address in line for line in done.stdout.splitlines()] == [True, True]


@pytest.fixture
def opened():
    local = {"n_workers": 0, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(**local, **LOOPBACK) as cluster:
        opened = connection.Connection(cluster)
        with opened.client:
            yield opened


def cancel(**_):
    raise asyncio.CancelledError


def test_a_cancelled_call_is_a_cluster_error_and_other_threads_still_log(opened):
    with pytest.raises(rpomdp.ClusterError, match="CancelledError"):
        opened.call(cancel, opened.check)
    record = logging.makeLogRecord({"levelno": logging.ERROR})
    assert logging.getLogger("distributed.client").filter(record)


def test_closing_neither_raises_nor_hangs(opened, monkeypatch):
    released = threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(connection, "_CONNECT", 0.1)
        for close in (cancel, lambda **_: released.wait()):
            patch.setattr(opened.client, "close", close)
            opened.close()
    released.set()
