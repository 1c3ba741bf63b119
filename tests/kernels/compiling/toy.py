"""A copy of the kernels' machinery with toy kernels in it, to edit and to run in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import rpomdp_kernels

CALLEE = """
from rpomdp_kernels.compiling.jit import inline, kernel

@inline
def amount():
    return {}

@kernel
def answer(x):
    return -x
"""
CALLER = """
from rpomdp_kernels.compiling.jit import kernel
from rpomdp_kernels.right.sums import amount

@kernel
def answer(x):
    return x + amount()
"""
PROGRAM = """
from rpomdp_kernels.left import sums as left
from rpomdp_kernels.right import sums as right
{}
assert right.answer(1) == -1
print(left.answer(0), bool(left.answer.stats.cache_hits))
"""


class Install:
    """Two modules have the same base name, and a kernel in one calls a function in the other."""

    def __init__(self, home, cache, amount=1):
        self.home, self.cache = home, cache
        self.package = home / "rpomdp_kernels"
        source = Path(rpomdp_kernels.__file__).parent
        shutil.copytree(source, self.package, ignore=shutil.ignore_patterns("__pycache__"))
        for side in ("left", "right"):
            (self.package / side).mkdir()
        (self.package / "left" / "sums.py").write_text(CALLER)
        self.edit(amount)

    def edit(self, amount):
        (self.package / "right" / "sums.py").write_text(CALLEE.format(amount))

    def run(self, before="", after="", **variables):
        """The amount, and whether it came from the cache. Code can go around the imports."""
        places = {"PYTHONPATH": str(self.home), "NUMBA_CACHE_DIR": str(self.cache)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", before + PROGRAM.format(after)],
            env=os.environ | places | variables,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert (done.returncode, done.stderr) == (0, "")
        amount, cached = done.stdout.split()
        return int(amount), cached == "True"

    def files(self):
        return {path for path in self.cache.rglob("*") if path.is_file()}
