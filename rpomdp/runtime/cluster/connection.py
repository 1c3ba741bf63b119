"""The connection to a Dask scheduler, and calls on it that can be given up."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from rpomdp.errors import ClusterError, OptionError, missing_extra

Answer = TypeVar("Answer")
POLL = 0.02  # seconds between looks at whether to give up: too short for a user to notice
_CONNECT = 3.0  # seconds
_THREAD = "rpomdp-client"  # the name of the event loop's thread in a client that we opened


def in_background(call: Callable[[], Answer]) -> Future[Answer]:
    """Call on a daemon thread, so that a silent scheduler can hold up neither us nor our exit."""
    future: Future[Answer] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="rpomdp-cluster", daemon=True).start()
    return future


def _from_elsewhere(record: logging.LogRecord) -> bool:
    return record.threadName != _THREAD or record.levelno <= logging.DEBUG


def _silence(client: Any) -> None:
    """Keep one client's tracebacks out of the logs: we raise ClusterError for what they tell.

    Loggers are shared with the program's other clients, so this one is known by its thread.
    """

    async def name_thread() -> None:
        threading.current_thread().name = _THREAD

    client.sync(name_thread)
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).addFilter(_from_elsewhere)


class Connection:
    """A client: the caller's own, or one opened here for an address or a Dask cluster object."""

    def __init__(self, target: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ClusterError(missing_extra("a cluster", "dask", "distributed")) from None
        self._opened = not isinstance(target, Client)
        if self._opened:
            address = getattr(target, "scheduler_address", target)
            if not isinstance(address, str) or not address.strip():
                raise OptionError(
                    f"client must be a dask.distributed.Client or an address, not {target!r}"
                )
            try:
                target = Client(address, timeout=_CONNECT, set_as_default=False)
                _silence(target)
            except Exception as error:
                raise ClusterError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        elif target.asynchronous:
            raise OptionError("client must not be asynchronous; give its scheduler's address")
        if target.status != "running":
            raise ClusterError(f"the Dask client is {target.status}")
        self.client: Any = target
        self.address: str = target.scheduler.address

    def check(self) -> None:
        if self.client.status != "running":
            raise ClusterError(f"lost the connection to the Dask scheduler at {self.address}")

    def call(self, call: Callable[[], Answer], watch: Callable[[], None]) -> Answer:
        """Wait for a call on the client. ``watch`` is called meanwhile, and raises to give up."""
        future = in_background(call)
        while not wait([future], POLL).done:
            watch()
        if (error := future.exception()) is None:
            return future.result()
        self.check()  # the error need not be an Exception: a closing client cancels its calls
        raise ClusterError(
            f"the Dask cluster at {self.address} failed: {type(error).__name__}: {error}"
        ) from error

    def tell(self, function: Callable[..., None], run: str, patience: float) -> None:
        """Call a function on every worker that answers, waiting only so many seconds."""
        if self.client.status == "running":
            told = in_background(lambda: self.client.run(function, run, on_error="ignore"))
            wait([told], patience)

    def close(self) -> None:
        """Close a client that we opened. In any state of the scheduler, this returns quietly."""
        if self._opened:
            wait([in_background(lambda: self.client.close(timeout=_CONNECT))], _CONNECT)
