"""Kernels under a Numba that is untested, changed or switched off."""

import os
import subprocess
import sys

import numba
import pytest

from rpomdp_kernels.compiling import jit
from tests.kernels.compiling.toy import Install

PLAIN = "import sys; assert 'rpomdp_kernels.compiling.pipeline' not in sys.modules"
# Lanes pass between functions, and the one intrinsic is used twice.
LANES = """
import numpy as np
from rpomdp_kernels.compiling import jit, simd
square = jit.inner(lambda v: simd.fma(v, v, simd.fma(v, v, v)))
assert jit.kernel(lambda a: simd.total(square(simd.load(a, 0))))(np.ones(8)) == 24
"""


def python(*arguments, **variables):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def test_a_tested_numba_gets_the_pipeline():
    tested = ".".join(numba.__version__.split(".")[:2]) in jit._TESTED
    assert (jit.inner(lambda: 0)._compiler.pipeline_class.__name__ == "_Pipeline") == tested


def test_an_untested_numba_compiles_plainly_and_never_runs_old_code(tmp_path):
    install = Install(tmp_path / "install", tmp_path / "cache")
    future = "import numba; numba.__version__ = '9.0.0'"
    assert [install.run(future, PLAIN + LANES), install.run(future)] == [(1, False), (1, True)]
    install.edit(2)
    assert install.run(future) == (2, False)


def test_a_numba_whose_internals_have_moved_still_runs_kernels(tmp_path):
    install = Install(tmp_path / "install", tmp_path / "cache")
    moved = (
        "from numba.core import compiler, typed_passes\n"
        "del typed_passes.BaseNativeLowering, compiler.CompileResult._reduce"
    )
    assert install.run(moved, PLAIN) == (1, False)
    assert not install.files()


def test_the_clock_runs_without_numbas_events():
    program = (
        "from numba.core import event; del event.register\n"
        "from rpomdp.runtime import clock\n"
        "clock.on_first_compile(print); assert clock.now() <= clock.now()"
    )
    assert python("-c", program) == (0, "", "")


@pytest.mark.parametrize("command", ["solve", "info"])
def test_a_command_says_that_the_compiler_is_off(command):
    code, _, err = python("-m", "rpomdp", command, "tiger", NUMBA_DISABLE_JIT="1")
    assert code == 2 and err.count("\n") == 1
    assert err.startswith("error: ") and "unset NUMBA_DISABLE_JIT" in err


def test_a_call_says_that_the_compiler_is_off():
    program = """
import rpomdp
from rpomdp_kernels.compiling.errors import JitDisabledError
for call in rpomdp.solve, rpomdp.plan, rpomdp.tradeoff:
    try:
        call(rpomdp.load("tiger"))
    except (rpomdp.RpomdpError, JitDisabledError) as error:
        print(error)
"""
    code, out, err = python("-c", program, NUMBA_DISABLE_JIT="1")
    assert (code, err, out.count("unset NUMBA_DISABLE_JIT")) == (0, "", 3)
