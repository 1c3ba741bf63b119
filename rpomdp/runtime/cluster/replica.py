"""The worker's side of a cluster: its copy of each run's data, and the functions that Dask calls.

A replica is only a cache. Whatever finds it missing or out of date says so, and is sent the data.
`serve` runs on the worker's threads, and the rest on its event loop.
"""

import asyncio
import threading
from typing import Any, Literal, NamedTuple

import numpy as np

from rpomdp.common.growing import GrowingArray
from rpomdp.errors import ClusterError, RpomdpError
from rpomdp.runtime import highs
from rpomdp.runtime.cluster import serialization
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.patches import patched
from rpomdp.runtime.workspace import Stopped, Workspace

LEASE = 120.0  # seconds without a word from a client, after which it is taken to be dead
_SHARE = 0.75  # of a worker's memory limit: Dask pauses it at 0.8


class Stamp(NamedTuple):
    """Counts the changes to a run's fixed data and to its vectors. Zero is none yet."""

    fixed: int = 0
    vectors: int = 0


class Update(NamedTuple):
    """Packed data that brings a replica to ``stamp``. A patch is from the vectors before."""

    stamp: Stamp
    fixed: bytes | None = None
    vectors: bytes | None = None
    patch: bytes | None = None


class Reply(NamedTuple):
    """``content`` is a task's result, or the exception that it raised. ``failures`` are HiGHS's."""

    kind: Literal["done", "failed", "stopped", "stale"]
    content: Any = None
    lps: tuple[int, int] = (0, 0)
    failures: tuple[str, ...] = ()


class _Replica:
    def __init__(self, worker: Any) -> None:
        limit = worker.memory_manager.memory_limit
        self.memory, self.threads = Memory(_SHARE * limit if limit else None), worker.state.nthreads
        self.stop = np.zeros(1, np.int64)
        self.data: tuple[Stamp, Any, Any] = Stamp(), None, None  # replaced whole, never changed
        self.workspaces: dict[int, Workspace] = {}
        self.expiry: asyncio.TimerHandle | None = None

    def apply(self, update: Update) -> Stamp:
        stamp, fixed, vectors = self.data
        wanted = update.stamp
        if update.fixed is not None and stamp.fixed < wanted.fixed:
            fixed, stamp = serialization.unpack(update.fixed), stamp._replace(fixed=wanted.fixed)
        if update.vectors is not None and stamp.vectors < wanted.vectors:
            vectors, stamp = (
                serialization.unpack(update.vectors),
                stamp._replace(vectors=wanted.vectors),
            )
        elif update.patch and vectors is not None and stamp.vectors == wanted.vectors - 1:
            if isinstance(vectors, GrowingArray):  # what a job may be reading stays as it is
                vectors.append(serialization.unpack(update.patch))
            else:
                vectors = patched(vectors, serialization.unpack(update.patch))
            stamp = stamp._replace(vectors=wanted.vectors)
        self.data = stamp, fixed, vectors
        return stamp

    def workspace(self) -> Workspace:
        thread = threading.get_ident()
        if thread not in self.workspaces:
            self.workspaces[thread] = Workspace(self.stop, self.memory, self.threads)
        return self.workspaces[thread]


_REPLICAS: dict[tuple[str, str], _Replica] = {}  # by worker, as they can share a process, and run


def receive(run: str, version: str, update: Update, dask_worker: Any) -> tuple[Stamp, int]:
    """Take what applies of the update and renew the lease. Returns the stamp and thread count."""
    if version != serialization.version():
        raise ClusterError(f"it has rpomdp {serialization.version()}, and the client has {version}")
    key = dask_worker.address, run
    if key not in _REPLICAS:
        _REPLICAS[key] = _Replica(dask_worker)
    replica = _REPLICAS[key]
    if replica.expiry is not None:
        replica.expiry.cancel()
    replica.expiry = asyncio.get_running_loop().call_later(LEASE, release, run, dask_worker)
    return replica.apply(update), replica.threads


def halt(run: str, dask_worker: Any) -> None:
    """Raise the flag that this run's kernels poll."""
    if replica := _REPLICAS.get((dask_worker.address, run)):
        replica.stop[0] = 1


def release(run: str, dask_worker: Any) -> None:
    """Stop the run's kernels and free its memory."""
    if replica := _REPLICAS.pop((dask_worker.address, run), None):
        replica.stop[0] = 1
        if replica.expiry is not None:
            replica.expiry.cancel()


def serve(order: bytes, run: str, stamp: tuple[int, int]) -> bytes:
    """Run one packed (task, job), and return the packed `Reply`."""
    from distributed import get_worker

    key = get_worker().address, run
    replica = _REPLICAS.get(key)
    if replica is None or (data := replica.data)[0] != tuple(stamp):
        return serialization.pack(Reply("stale"))
    (task, job), workspace = serialization.unpack(order), replica.workspace()
    workspace.lps[:] = 0
    try:
        with highs.holding_failures() as failures:
            result = task(workspace, *data[1:], *job)
        reply = Reply(
            "done", result, (int(workspace.lps[0]), int(workspace.lps[1])), tuple(failures)
        )
    except Stopped:
        reply = Reply("stopped")
    except (RpomdpError, MemoryError) as error:
        reply = Reply("failed", error)
    # A task that an expired lease cut short may have returned only part of its result.
    return serialization.pack(reply if _REPLICAS.get(key) is replica else Reply("stale"))
