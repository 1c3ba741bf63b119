"""`Workers` on a Dask cluster.

Before each round of jobs, a broadcast brings the workers' replicas up to date, in several parts if
the data is large. The jobs are then ordinary Dask tasks with no dependencies, so Dask alone places
them, and runs them again when a worker dies. A job that lands on a worker without the data comes
back stale, and is sent again once that worker has caught up.
"""

import contextlib
import itertools
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from rpomdp.common.growing import GrowingArray
from rpomdp.errors import ClusterError
from rpomdp.runtime import highs
from rpomdp.runtime.cluster import replica, serialization
from rpomdp.runtime.cluster.connection import POLL, Connection, in_background
from rpomdp.runtime.cluster.parcels import parts_of
from rpomdp.runtime.cluster.replica import Kind, Stamp, Update
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.patches import difference
from rpomdp.runtime.workers import SharedVectors
from rpomdp.runtime.workspace import Stopped, Workspace
from rpomdp_kernels.arrays import Longs, Vectors

Result = TypeVar("Result")
_FIRST_WORKER = 2.0  # seconds to wait for one at the start
_NEXT_WORKER = 30.0  # and for another when the last has died
_HEARTBEAT = 2.0  # seconds between renewals of the lease while jobs run
_LAST_RESULTS = 0.6  # seconds to wait for halted jobs
_MOST_RETRIES = 20  # of one job: allows for lost workers, yet ends an endless loop


class Cluster:
    """Workers behind a ``dask.distributed.Client``, or a scheduler's address.

    Attributes:
        sent: Bytes sent so far as ``fixed`` data, ``vectors`` and ``jobs``, counted for each
            worker that they went to, without Dask's own framing.
        received: Bytes of results.
        rounds: How many times jobs were sent out.
    """

    def __init__(self, client: Any, stop: Longs) -> None:
        self.width, self.lps = 0, np.zeros(2, np.int64)
        self.sent, self.received, self.rounds = {"fixed": 0, "vectors": 0, "jobs": 0}, 0, 0
        self._stop, self._run, self._stamp = stop, uuid.uuid4().hex, Stamp()
        self._fixed: Any = None
        self._vectors: SharedVectors = None
        self._extent = 0, 0  # the rewrites and length of a growing array, as last sent
        self._halted: float | None = None
        self._closed = False
        self._connection = Connection(client)
        try:
            deadline = time.monotonic() + _FIRST_WORKER
            while not self._broadcast(Update(self._stamp)):
                if time.monotonic() > deadline:
                    raise self._no_workers()
                time.sleep(0.1)
        except BaseException:
            self.close()
            raise
        self._beat = in_background(self._connection.client.nthreads)
        self._beaten = self._staffed = time.monotonic()

    def map(
        self,
        task: Callable[..., Result],
        fixed: Any,
        vectors: SharedVectors,
        jobs: Sequence[tuple[Any, ...]],
    ) -> list[Result]:
        results: dict[int, Result] = {}
        try:
            for index, result in self.stream(task, fixed, vectors, jobs):
                results[index] = result
        except Stopped:
            if vectors is not None or not results:
                raise
            # As on threads, a halted task either raises or says what an empty batch looks like.
            workspace = Workspace(self._stop, Memory(), 1)
            for index in set(range(len(jobs))) - set(results):
                results[index] = task(workspace, fixed, vectors, *jobs[index])
        return [results[index] for index in range(len(jobs))]

    def stream(
        self,
        task: Callable[..., Result],
        fixed: Any,
        vectors: SharedVectors,
        jobs: Sequence[tuple[Any, ...]],
    ) -> Iterator[tuple[int, Result]]:
        """Like `map`, but yields each job's index and result as it ends."""
        self._staffed = time.monotonic()
        self._watch()
        self._synchronise(self._advance(fixed, vectors))
        self.rounds += 1
        pending: dict[Any, int] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        tries = np.zeros(len(jobs), int)
        # A step on vectors is useless in part; independent batches are worth a short wait.
        watch = partial(self._watch, _LAST_RESULTS if vectors is None else 0.0)
        unsent = list(range(len(jobs)))
        try:
            while unsent or pending:
                if unsent and not self._stop[0]:
                    tries[unsent] += 1
                    futures = self._submit(
                        [serialization.pack((task, jobs[index])) for index in unsent]
                    )
                    for future, index in zip(futures, unsent, strict=True):
                        pending[future] = index
                        future.add_done_callback(ended.put)
                    unsent = []
                if not pending:
                    raise Stopped
                for future, reply in self._collect(ended, watch):
                    index = pending.pop(future)
                    future.release()
                    if reply.kind == "failed":
                        kind, message = reply.content
                        raise kind(message)
                    if reply.kind == "done":
                        self.lps = self.lps + reply.lps
                        for failure in reply.failures:
                            highs.report(failure)
                        yield index, reply.content
                    else:
                        unsent.append(index)
                if unsent and not self._stop[0]:
                    if tries[unsent].max() > _MOST_RETRIES:
                        raise ClusterError("the Dask workers keep losing the data sent to them")
                    self._synchronise({})
        finally:
            for future in pending:
                future.release()

    def close(self) -> None:
        if not self._closed:
            self._closed, self._fixed, self._vectors = True, None, None
            self._connection.tell(replica.release, self._run, 0.3 if self._stop[0] else 3.0)
            self._connection.close()

    def _advance(self, fixed: Any, vectors: SharedVectors) -> dict[Kind, Any]:
        """Note the data that the next jobs need, and return what is new in it."""
        stamp, news = self._stamp, dict[Kind, Any]()
        if fixed is not self._fixed:
            self._fixed, stamp = fixed, stamp._replace(fixed=stamp.fixed + 1)
            news["fixed"] = fixed
        if change := self._note_vectors(vectors):
            stamp = stamp._replace(vectors=stamp.vectors + 1)
            news[change[0]] = change[1]
        self._stamp = stamp
        return news

    def _note_vectors(self, vectors: SharedVectors) -> tuple[Kind, Any] | None:
        """The kind of parcel that would bring the workers these vectors, and its content."""
        old = self._vectors
        if isinstance(vectors, GrowingArray):
            (rewrites, length), self._extent = self._extent, (vectors.rewrites, len(vectors))
            self._vectors = vectors
            if old is not vectors or rewrites != vectors.rewrites:
                return "vectors", vectors
            return ("patch", vectors.array[length:]) if length < len(vectors) else None
        patch = difference(old, vectors) if isinstance(old, Vectors) and vectors else None
        if not (len(patch.regions) if patch else old is not vectors):
            return None
        self._vectors = serialization.usable(vectors)
        return ("patch", patch) if patch else ("vectors", vectors)

    def _synchronise(self, news: dict[Kind, Any]) -> None:
        """Send the news to all workers, and then whole data to those that it left behind."""
        stamp, behind = self._stamp, dict[tuple[bool, bool], list[str]]()
        for worker, held in self._deliver(news).items():
            if held != stamp:
                lacks = held.fixed != stamp.fixed, held.vectors != stamp.vectors
                behind.setdefault(lacks, []).append(worker)
        whole: dict[Kind, Any] = {"fixed": self._fixed, "vectors": self._vectors}
        for lacks, workers in behind.items():
            self._deliver(dict(itertools.compress(whole.items(), lacks)), workers)

    def _deliver(
        self, items: dict[Kind, Any], workers: list[str] | None = None
    ) -> dict[str, Stamp]:
        """Broadcast the items side by side, a part of each at a time. Returns the last stamps."""
        parcels = [zip(itertools.repeat(kind), parts_of(item)) for kind, item in items.items()]
        stamps: dict[str, Stamp] = {}
        for parts in itertools.zip_longest(*parcels) if parcels else [()]:
            self._watch()
            update = Update(self._stamp, tuple(filter(None, parts)))
            stamps = self._broadcast(update, workers, self._watch)
        return stamps

    def _send(self, update: Update, workers: list[str] | None = None) -> dict[str, Any]:
        arguments = self._run, serialization.version(), update
        return self._connection.client.run(
            replica.receive, *arguments, workers=workers, on_error="return"
        )

    def _broadcast(
        self,
        update: Update,
        workers: list[str] | None = None,
        watch: Callable[[], None] | None = None,
    ) -> dict[str, Stamp]:
        """The stamp of each worker that answered. One that is dying is Dask's to deal with."""
        answers = self._connection.call(
            partial(self._send, update, workers), watch or self._connection.check
        )
        for kind, part in update.parts:
            self.sent["fixed" if kind == "fixed" else "vectors"] += len(answers) * len(part.data)
        stamps, width = {}, 0
        for worker, answer in answers.items():
            if not isinstance(answer, BaseException):
                stamps[worker], width = answer[0], width + answer[1]
            elif isinstance(answer, MemoryError):
                raise ClusterError(f"the model does not fit in the Dask worker {worker}: {answer}")
            elif isinstance(answer, ClusterError) or not isinstance(answer, OSError):
                raise ClusterError(
                    f"cannot use the Dask worker {worker}: {answer}; "
                    "install the same rpomdp on the client, the scheduler and every worker"
                )
        if workers is None and width:
            self.width = width
        return stamps

    def _submit(self, orders: list[bytes]) -> list[Any]:
        self.sent["jobs"] += sum(map(len, orders))
        group, client = uuid.uuid4().hex, self._connection.client
        keys = [("rpomdp-" + group, index) for index in range(len(orders))]
        shared = {"run": self._run, "stamp": tuple(self._stamp)}
        submit = partial(client.map, replica.serve, orders, key=keys, **shared)
        return self._connection.call(submit, self._watch)

    def _collect(
        self, ended: queue.SimpleQueue[Any], watch: Callable[[], None]
    ) -> list[tuple[Any, replica.Reply]]:
        """Wait for a job to end, and fetch the replies of all that have."""
        futures: list[Any] = []
        while not futures or not ended.empty():
            watch()
            with contextlib.suppress(queue.Empty):
                futures.append(ended.get(timeout=POLL))
        replies = self._connection.call(partial(self._connection.client.gather, futures), watch)
        if any(not isinstance(reply, bytes) for reply in replies):
            raise ClusterError(f"the Dask cluster at {self._connection.address} cancelled a job")
        self.received += sum(map(len, replies))
        return list(zip(futures, map(serialization.unpack, replies), strict=True))

    def _watch(self, patience: float = 0.0) -> None:
        """Raise if waiting is pointless: ``patience`` seconds after a halt, or with no cluster."""
        now = time.monotonic()
        if self._stop[0]:
            if self._halted is None:
                self._halted = now
                self._connection.tell(replica.halt, self._run, 0.1)
            if now >= self._halted + patience:
                raise Stopped
            return
        self._connection.check()
        if self._beat.done() and now > self._beaten + _HEARTBEAT:
            if self._beat.exception() is None and self._beat.result():
                self._staffed = now
            elif now > self._staffed + _NEXT_WORKER:
                raise self._no_workers()
            self._beat, self._beaten = in_background(partial(self._send, Update(self._stamp))), now

    def _no_workers(self) -> ClusterError:
        address = self._connection.address
        return ClusterError(
            f"the Dask cluster at {address} has no workers; start one with: dask worker {address}"
        )
