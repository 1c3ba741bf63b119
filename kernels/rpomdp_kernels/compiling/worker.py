"""One of the processes that fill the cache together: ``worker.py LOCK_FILE INDEX COUNT``.

It prints a line for each kernel that it finds or puts there, and ends when its input is closed.
Each kernel has one byte of the lock file, so that no two processes compile it.
"""

import fcntl
import gc
import os
import signal
import sys
import threading

from rpomdp_kernels.compiling.catalogue import every_kernel, signature_of
from rpomdp_kernels.compiling.jit import is_cached


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main(lock_file: str, index: int, count: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    gc.set_threshold(1_000_000)  # collecting is a fifth of the time otherwise, and frees little
    kernels = list(enumerate(every_kernel()))
    # Pairs of processes work towards each other, so each keeps to kernels that share code.
    first = (index + 1) // 2 * 2 * len(kernels) // (count + count % 2)
    kernels = kernels[first:] + kernels[:first]
    with open(lock_file, "ab") as lock:
        for waiting in (fcntl.LOCK_NB, 0):
            busy = []
            for number, kernel in kernels[::-1] if index % 2 else kernels:
                try:
                    fcntl.lockf(lock, fcntl.LOCK_EX | waiting, 1, number)
                except (BlockingIOError, PermissionError):
                    busy.append((number, kernel))
                    continue
                if not is_cached(kernel, signature := signature_of(kernel)):
                    kernel.compile(signature)
                fcntl.lockf(lock, fcntl.LOCK_UN, 1, number)
                print(number, flush=True)
            kernels = busy
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
