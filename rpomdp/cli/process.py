"""What belongs to the whole process: signals, the standard streams, a quick start and end."""

import atexit
import contextlib
import gc
import io
import os
import signal
import sys
from typing import NoReturn

INTERRUPTED = 130
BROKEN_PIPE = 141


def main() -> NoReturn:
    """Run the command line of this process, and end the process."""
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # Importing Numba makes some 200,000 lasting objects, which the default would scan often.
        gc.set_threshold(200_000)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        from rpomdp.cli.app import run

        code = run(sys.argv[1:])
        _ignore_signals()
    except KeyboardInterrupt:
        _ignore_signals()
        code = INTERRUPTED
    _leave(code)


def _ignore_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def _leave(code: int) -> NoReturn:
    """Exit without tearing down the interpreter, which is slow and unsafe under a live kernel."""
    if code != INTERRUPTED:
        atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(code)
