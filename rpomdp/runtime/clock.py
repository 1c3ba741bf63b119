"""A clock that stands still while Numba compiles kernels or loads them from its cache."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from typing import Any


class _Pauses:
    """Adds up the time during which any thread holds or awaits Numba's compiler lock."""

    def __init__(self) -> None:
        self.reset()
        self.total = 0.0

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.depth = 0
        self.since = 0.0

    def start(self) -> None:
        with self.lock:
            self.since = self.since if self.depth else time.perf_counter()
            self.depth += 1

    def end(self) -> None:
        with self.lock:
            if self.depth == 1:
                self.total += time.perf_counter() - self.since
            self.depth = max(self.depth - 1, 0)


def _listen(kind: str, start: Callable[[], None], end: Callable[[], None]) -> None:
    """Follow one of Numba's events. If it has no such event, compiling goes unnoticed."""
    with contextlib.suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, _: Any) -> None:
                start()

            def on_end(self, _: Any) -> None:
                end()

        event.register(kind, Listener())


_PAUSES = _Pauses()
_listen("numba:compiler_lock", _PAUSES.start, _PAUSES.end)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PAUSES.reset)


def now() -> float:
    """Seconds from an arbitrary origin."""
    with _PAUSES.lock:
        return (_PAUSES.since if _PAUSES.depth else time.perf_counter()) - _PAUSES.total


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call back once, from any thread, if a kernel turns out not to be in the cache."""
    _WAITING.append(callback)


def announce_compiling() -> None:
    while _WAITING:
        _WAITING.pop()()


_WAITING: list[Callable[[], None]] = []
_listen("numba:compile", announce_compiling, lambda: None)
