"""What belongs to the whole process: signals, the standard streams, a quick start and end."""

import atexit
import contextlib
import gc
import io
import os
import signal
import sys
import time
from typing import NoReturn

from rpomdp.cli.exit_codes import INTERRUPTED

_ECHO = 0.2  # seconds in which a signal counts once: `timeout` sends it to us and to our group


class _Signals:
    """The first SIGINT or SIGTERM asks the work to stop, and the next one abandons it."""

    def __init__(self) -> None:
        self.first: float | None = None
        self.armed = True
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._receive)

    def _receive(self, *_: object) -> None:
        if self.armed and self.first is None:
            self.first = time.monotonic()
            raise KeyboardInterrupt
        if self.armed and self.first is not None and time.monotonic() > self.first + _ECHO:
            raise SystemExit(INTERRUPTED)


def main() -> NoReturn:
    """Run the command line of this process, and end the process."""
    signals = _Signals()
    try:
        _tune()
        from rpomdp.cli.app import run

        code = run(sys.argv[1:])
        signals.armed = False
    except BaseException:
        signals.armed = False
        if signals.first is None:
            raise
        code = INTERRUPTED  # an interrupted import can come out as any exception
    _leave(code)


def _tune() -> None:
    # Importing Numba makes a great many lasting objects, which the default would scan often.
    gc.set_threshold(200_000)
    # Kernels have threads of their own, and a BLAS pool would only spin as it starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _leave(code: int) -> NoReturn:
    """Exit without tearing down the interpreter, which is slow and unsafe under a live kernel."""
    if code != INTERRUPTED:
        atexit._run_exitfuncs()  # noqa: SLF001 (there is no public way)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(code)
