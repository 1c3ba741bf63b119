"""One call's limits, and the supervision that enforces them.

The work runs on a thread of its own. The caller's thread waits, and so is always free to see
Ctrl-C, the time limit or the memory limit, and to raise the flag that the kernels poll.
"""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from rpomdp.common import options
from rpomdp.common.progress import Progress
from rpomdp.runtime import clock
from rpomdp.runtime.compiling import compile_together_when_needed
from rpomdp.runtime.limits import cores
from rpomdp.runtime.memory import Memory
from rpomdp.runtime.workers import Threads, Workers
from rpomdp.runtime.workspace import Stopped

Result = TypeVar("Result")
_POLL = 0.02  # seconds between looks at the limits: too short for a user to notice
_GRACE = 0.5  # seconds for set-up under any time limit
compile_together_when_needed()


class Run:
    """The clock, limits, workers and history of one solve, plan or simulation."""

    def __init__(
        self,
        threads: int | None = None,
        time_limit: float | None = None,
        memory_limit: int | str | None = None,
        progress: Callable[[Progress], object] | None = None,
        client: Any = None,
    ) -> None:
        count = cores() if threads is None else options.whole("threads", threads, 1)
        count = min(count, 4 * cores())  # more would only use memory
        self.time_limit = math.inf
        if time_limit is not None and time_limit != math.inf:
            self.time_limit = options.positive("time_limit", time_limit, zero=True)
        self.memory = Memory(memory_limit)
        self.stop = np.zeros(1, np.int64)
        self.reason: str | None = None
        self.history: list[Progress] = []
        self.earlier_seconds = 0.0  # spent before the checkpoint that this run resumes
        self.threads = Threads(count, self.stop, self.memory)
        self.workers: Workers = self.threads
        self._client, self._progress = client, progress
        self._delivered, self._preparing = 0, False
        self._started = clock.now()

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + clock.now() - self._started

    @property
    def seconds_left(self) -> float:
        return self.time_limit - (clock.now() - self._started)

    def halt(self, reason: str) -> None:
        """Ask the work to end with its last complete result. The first reason stands."""
        self.reason = self.reason or reason
        self.stop[0] = 1

    def check(self) -> None:
        """Raise Stopped if the work should end."""
        if self.seconds_left <= 0 and not self._preparing:
            self.halt("time_limit")
        if self.reason is not None:
            raise Stopped

    def prepare(self, work: Callable[[], Result], grace: float = _GRACE) -> Result | None:
        """Do set-up that cannot poll the flag. None if the time limit ends the wait for it.

        The limit and Ctrl-C abandon the work, which ends by itself and must change nothing.
        """
        job, self._preparing = _Job(work), True
        job.start()
        while not job.done.wait(_POLL):
            if clock.now() - self._started >= max(self.time_limit, grace):
                self.halt("time_limit")
                return None
        self._preparing = False
        return job.result()

    def supervise(self, work: Callable[[], Result], catch_term: bool = False) -> Result:
        """Run the work to its end. Ctrl-C halts it; a second Ctrl-C abandons it."""
        job = _Job(work)
        if self._client is not None:
            from rpomdp.runtime.cluster.workers import Cluster

            self.workers = Cluster(self._client, self.stop)
        try:
            with _term_as_interrupt(catch_term):
                job.start()
                self._wait(job.done)
        except BaseException:
            self.halt("interrupted")
            raise
        finally:
            self.threads.close()
            self.workers.close()
        return job.result()

    def _wait(self, done: threading.Event) -> None:
        interrupted = False
        while True:
            try:
                finished = done.wait(_POLL)
                self._deliver()
                if finished:
                    return
                if self.memory.spare() < 0:
                    self.halt("memory_limit")
                self.check()
            except Stopped:
                continue
            except KeyboardInterrupt:
                if interrupted:
                    raise
                interrupted = True
                self.halt("interrupted")

    def _deliver(self) -> None:
        while self._progress is not None and self._delivered < len(self.history):
            self._delivered += 1
            self._progress(self.history[self._delivered - 1])


class _Job(threading.Thread, Generic[Result]):
    def __init__(self, work: Callable[[], Result]) -> None:
        super().__init__(name="rpomdp", daemon=True)
        self.done = threading.Event()
        self._work = work
        self._results: list[Result] = []
        self._errors: list[BaseException] = []

    def run(self) -> None:
        try:
            self._results.append(self._work())
        except BaseException as error:
            self._errors.append(error)
        finally:
            self.done.set()

    def result(self) -> Result:
        if self._errors:
            raise self._errors.pop()
        return self._results.pop()


@contextlib.contextmanager
def _term_as_interrupt(wanted: bool) -> Iterator[None]:
    """Make SIGTERM act like Ctrl-C, unless the program has its own handler."""
    main = threading.current_thread() is threading.main_thread()
    if not (wanted and main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL):
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
