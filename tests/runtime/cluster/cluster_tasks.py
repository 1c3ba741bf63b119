"""Tasks for the cluster's tests, in a module that worker processes can import."""

import os
import signal
import threading
import time

import numpy as np

from rpomdp.errors import MemoryLimitError
from rpomdp.runtime.cluster import replica, serialization
from rpomdp.runtime.memory import Memory

# With no dashboard Dask still serves HTTP, by default on port 8787 of every interface.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def echo(workspace, fixed, vectors, *job):
    return fixed.sum(), vectors, job


def inspect(workspace, fixed, vectors, array):
    time.sleep(0.02)
    fit = all(a.flags.carray and a.ctypes.data % 64 == 0 for a in (fixed, array))
    return fit, (os.getpid(), threading.get_ident()), (os.getpid(), id(workspace))


def fail(workspace, fixed, vectors, ours):
    raise MemoryLimitError("too big") if ours else ZeroDivisionError("a bug")


def spin(workspace, fixed, vectors, folder):
    (folder / "started").touch()
    while not workspace.stop[0]:
        time.sleep(0.01)
    (folder / "stopped").touch()
    workspace.check()


def batch(workspace, fixed, vectors, index, folder):
    """Like a simulation, it returns what it has when halted. Only the first two can finish."""
    (folder / str(index)).touch()
    while index > 1 and not workspace.stop[0]:
        time.sleep(0.01)
    return np.arange(index + 1 if index <= 1 else 0)


def die_once(workspace, fixed, vectors, task, marker, *job):
    """Run the task, except that the first worker to come here is killed."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return task(workspace, fixed, vectors, *job)
    os.kill(os.getpid(), signal.SIGKILL)


def replicas():
    return len(replica._REPLICAS)


def limit_memory(size):
    for held in replica._REPLICAS.values():
        held.memory = Memory(size)


def expire(dask_worker):
    for _, run in list(replica._REPLICAS):
        replica.release(run, dask_worker)


_EDITION = serialization.version


def claim_edition(name):
    serialization.version = _EDITION if name is None else lambda: name


def total(workspace, fixed, values):
    return values.array.sum()
