"""Compiling all the kernels at once, on every core, as soon as one turns out to be missing.

Numba compiles on one thread, so the work goes to other processes, which put it in the cache.
Whatever they fail to put there is compiled by this process when it is needed.
"""

import contextlib
import os
import selectors
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from rpomdp.runtime import clock
from rpomdp.runtime.limits import cores, free_memory
from rpomdp.runtime.workspace import Stopped
from rpomdp_kernels.compiling import jit
from rpomdp_kernels.compiling.cache_folders import cache_folder
from rpomdp_kernels.compiling.catalogue import every_kernel, signature_of

_MOST_PROCESSES = 8  # the largest kernel takes about an eighth of the time
_PROCESS_BYTES = 2**30  # a little more than one was seen to take
_POLL = 0.1  # seconds between looks at whether the kernels are still wanted
_tried = False
_local = threading.local()


def _on_terminal(done: int, total: int) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        ending = "\n" * (done == total)
        print(f"\rrpomdp is compiling its kernels: {done} of {total}", end=ending, file=sys.stderr)


_listeners: list[Callable[[int, int], None]] = [_on_terminal]


@contextlib.contextmanager
def reporting(listener: Callable[[int, int], None]) -> Iterator[None]:
    """Have this told how many kernels are ready, and of how many, in place of a terminal."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def heed(abandoned: threading.Event) -> None:
    """Once this is set, a kernel that this thread lacks raises Stopped and is not compiled."""
    _local.abandoned = abandoned


def _is_abandoned() -> bool:
    return hasattr(_local, "abandoned") and _local.abandoned.is_set()


def compile_all() -> int:
    """Make sure that every kernel is in the cache. Returns how many there are."""
    jit.require_compiler()
    kernels = every_kernel()
    if not all(jit.is_cached(kernel, signature_of(kernel)) for kernel in kernels):
        _fill_cache()
    for kernel in kernels:
        if not jit.is_cached(kernel, signature := signature_of(kernel)):
            kernel.compile(signature)
    return len(kernels)


def _fill_cache() -> None:
    """Only the first call that is not abandoned does anything."""
    global _tried
    if not (_tried or _is_abandoned()):
        _tried = True
        _compile_in_processes()
        _tried = not _is_abandoned()
    if _is_abandoned():
        raise Stopped


def _compile_in_processes() -> None:
    folder = cache_folder()
    count = min(cores(), _MOST_PROCESSES, free_memory() // _PROCESS_BYTES)
    if folder is None or count < 2 or not _can_start_python():
        return
    clock.announce_compiling()
    with contextlib.suppress(OSError, ValueError), contextlib.ExitStack() as stack:
        selector, ready = stack.enter_context(selectors.DefaultSelector()), set[bytes]()
        for index in range(count):
            worker = stack.enter_context(_start(folder, index, count))
            stack.callback(worker.kill)
            assert worker.stdout is not None
            selector.register(worker.stdout, selectors.EVENT_READ)
        total = len(every_kernel())
        while selector.get_map() and len(ready) < total and not _is_abandoned():
            for key, _ in selector.select(_POLL):
                if not (lines := os.read(key.fd, 2**16)):
                    selector.unregister(key.fileobj)
                ready.update(lines.split())
                _listeners[-1](len(ready), total)


def _can_start_python() -> bool:
    """An embedded interpreter may name no executable, and a frozen program names itself."""
    return os.name == "posix" and bool(sys.executable) and not hasattr(sys, "frozen")


def _start(folder: Path, index: int, count: int) -> "subprocess.Popen[bytes]":
    module = [sys.executable, "-P", "-m", "rpomdp_kernels.compiling.worker"]
    paths = [path for path in sys.path if isinstance(path, str)]  # imports pass over the others
    return subprocess.Popen(
        [*module, str(folder / "compiling.lock"), str(index), str(count)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
    )


def compile_together_when_needed() -> None:
    jit.ON_MISS[:] = [_fill_cache]
