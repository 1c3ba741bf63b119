"""A script that runs a command, and writes its exit code, seconds and peak memory to a file.

A process's peak memory starts at the size of its parent, so the parent has to be this small. The
command is killed when standard input closes, which also happens if the suite is killed.
"""

import contextlib
import os
import signal
import sys
import threading
import time


def main(report: str, command: list[str]) -> None:
    no_input = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)]
    began = time.perf_counter()
    try:
        child = os.posix_spawn(command[0], command, os.environ, file_actions=no_input, setpgroup=0)
    except OSError as error:
        sys.exit(f"cannot start {command[0]}: {error.strerror}")

    def kill() -> None:
        with contextlib.suppress(OSError):
            os.killpg(child, signal.SIGKILL)

    def guard() -> None:
        os.read(0, 1)
        kill()

    threading.Thread(target=guard, daemon=True).start()
    _, status, usage = os.wait4(child, 0)
    seconds = time.perf_counter() - began
    kill()  # whatever it left running
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(report, "w") as file:
        print(os.waitstatus_to_exitcode(status), seconds, peak, file=file)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
