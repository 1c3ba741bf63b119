"""A clock that stands still while Numba compiles kernels or loads them from its cache."""

import os
import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event


class _Pauses(event.Listener):
    """Adds up the time during which any thread holds or awaits Numba's compiler lock."""

    def __init__(self) -> None:
        self.reset()
        self.total = 0.0

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.depth = 0
        self.since = 0.0

    def on_start(self, _: Any) -> None:
        with self.lock:
            self.since = self.since if self.depth else time.perf_counter()
            self.depth += 1

    def on_end(self, _: Any) -> None:
        with self.lock:
            if self.depth == 1:
                self.total += time.perf_counter() - self.since
            self.depth = max(self.depth - 1, 0)


class _Notice(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self.callbacks = [callback]

    def on_start(self, _: Any) -> None:
        while self.callbacks:
            self.callbacks.pop()()

    def on_end(self, _: Any) -> None:
        """Only the start is announced."""


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _PAUSES)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PAUSES.reset)


def now() -> float:
    """Seconds from an arbitrary origin."""
    with _PAUSES.lock:
        return (_PAUSES.since if _PAUSES.depth else time.perf_counter()) - _PAUSES.total


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call back once, from any thread, if a kernel turns out not to be in the cache."""
    event.register("numba:compile", _Notice(callback))
