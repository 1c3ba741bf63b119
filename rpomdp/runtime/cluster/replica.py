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
from rpomdp.runtime.cluster.parcels import Arrival, Part
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.patches import patched
from rpomdp.runtime.workspace import Stopped, Workspace

Kind = Literal["fixed", "vectors", "patch"]  # a patch is from the vectors before
_ADVICE = "give the workers more memory, or use a smaller radius"
LEASE = 120.0  # seconds without a word from a client, after which it is taken to be dead
_SHARE = 0.75  # of a worker's memory limit: Dask pauses it at 0.8


class Stamp(NamedTuple):
    """Counts the changes to a run's fixed data and to its vectors. Zero is none yet."""

    fixed: int = 0
    vectors: int = 0


class Update(NamedTuple):
    """The next part of each parcel that brings a replica to ``stamp``."""

    stamp: Stamp
    parts: tuple[tuple[Kind, Part], ...] = ()


class Reply(NamedTuple):
    """``content`` is a task's result, or its error's class and text. ``failures`` are HiGHS's.

    No error travels as itself: once Dask has changed how errors are pickled, some of ours fail to.
    """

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
        self.arriving: dict[tuple[Kind, Stamp], Arrival] = {}
        self.workspaces: dict[int, Workspace] = {}
        self.expiry: asyncio.TimerHandle | None = None

    def apply(self, update: Update) -> Stamp:
        for kind, part in update.parts:
            key = kind, update.stamp
            if not self._lacks(*key):
                continue
            if part.offset == 0:
                self._begin(*key, part)
            if key in self.arriving:  # a worker that joins midway is sent it all afterwards
                self.arriving[key].add(part)
                if not self.arriving[key].missing:
                    self._hold(*key, self.arriving.pop(key).item())
        return self.data[0]

    def _lacks(self, kind: Kind, wanted: Stamp) -> bool:
        stamp, _, vectors = self.data
        if kind == "patch":
            return vectors is not None and stamp.vectors == wanted.vectors - 1
        return stamp.fixed < wanted.fixed if kind == "fixed" else stamp.vectors < wanted.vectors

    def _begin(self, kind: Kind, wanted: Stamp, first: Part) -> None:
        """Make room for a parcel. A large one must fit, once what it replaces has been let go."""
        self.arriving = {
            key: arrival
            for key, arrival in self.arriving.items()
            if key[0] != kind and key[1] == wanted
        }
        if (size := first.whole_size) > len(first.data):
            if kind != "patch":
                self._hold(kind, Stamp(), None)
                self.workspaces = {}  # they refer to it
            promised = sum(arrival.missing for arrival in self.arriving.values())
            self.memory.require(size + promised, "its copy", _ADVICE)
        self.arriving[kind, wanted] = Arrival(first.forms)

    def _hold(self, kind: Kind, wanted: Stamp, item: Any) -> None:
        stamp, fixed, vectors = self.data
        if kind == "fixed":
            self.data = stamp._replace(fixed=wanted.fixed), item, vectors
            return
        if kind == "vectors":
            vectors = item
        elif isinstance(vectors, GrowingArray):  # what a job may be reading stays as it is
            vectors.append(item)
        else:
            vectors = patched(vectors, item)
        self.data = stamp._replace(vectors=wanted.vectors), fixed, vectors

    def workspace(self) -> Workspace:
        thread, workspaces = threading.get_ident(), self.workspaces
        if thread not in workspaces:
            workspaces[thread] = Workspace(self.stop, self.memory, self.threads)
        return workspaces[thread]


_REPLICAS: dict[tuple[str, str], _Replica] = {}  # by worker, as they can share a process, and run


def receive(
    run: str, version: str, update: Update, dask_worker: Any
) -> tuple[Stamp, int] | MemoryError:
    """Take what applies of the update and renew the lease.

    Returns the stamp and the thread count, or why the data does not fit.
    """
    if version != serialization.version():
        raise ClusterError(f"it has rpomdp {serialization.version()}, and the client has {version}")
    key = dask_worker.address, run
    if key not in _REPLICAS:
        _REPLICAS[key] = _Replica(dask_worker)
    replica = _REPLICAS[key]
    if replica.expiry is not None:
        replica.expiry.cancel()
    replica.expiry = asyncio.get_running_loop().call_later(LEASE, release, run, dask_worker)
    try:
        return replica.apply(update), replica.threads
    except MemoryError as error:
        return MemoryError(str(error))  # see `Reply`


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
        kind = type(error) if isinstance(error, RpomdpError) else MemoryError
        reply = Reply("failed", (kind, str(error)))
    # A task that an expired lease cut short may have returned only part of its result.
    return serialization.pack(reply if _REPLICAS.get(key) is replica else Reply("stale"))
