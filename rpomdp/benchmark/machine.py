"""What a measurement was taken on."""

import contextlib
import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

import psutil

from rpomdp.runtime.memory import describe
from rpomdp.runtime.workers import default_threads


@cache
def machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if named := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = named[1].strip()
    return (
        f"{processor}, {default_threads()} cores, {describe(psutil.virtual_memory().total)}, "
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}, "
        f"Numba {version('numba')}, rpomdp {version('rpomdp')}"
    )
