"""What a measurement was taken on."""

import contextlib
import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from rpomdp.runtime.limits import cores, total_memory
from rpomdp.runtime.memory import describe


@cache
def machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if named := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = named[1].strip()
    return (
        f"{processor}, {cores()} cores, {describe(total_memory())}, "
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}, "
        f"Numba {version('numba')}, rpomdp {version('rpomdp')}"
    )
