"""The decorators that make kernels.

No kernel allocates: Numba's runtime is off, so Python owns every array and nothing counts
references. A tested Numba compiles them with `pipeline`. Any other, or one whose internals do not
fit, gets plain ``numba.njit``, which gives the same results after a slower first run. Without
Numba the modules can still be imported, for their records, and their kernels refuse to run.
"""

import contextlib
import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rpomdp_kernels.compiling.errors import JitDisabledError

try:
    import numba

    from rpomdp_kernels.compiling.cache import cache_on_disk
except ImportError as error:
    _absence: ImportError | None = error
else:
    _absence = None

Function = TypeVar("Function", bound=Callable[..., Any])
_TESTED = {f"0.{minor}" for minor in range(60, 69)}  # docs/architecture.md says how to add one
_MISFIT = (ImportError, AttributeError, TypeError)  # what a moved or changed internal raises
KERNELS: list[Any] = []  # those that have been defined so far
ON_MISS: list[Callable[[], None]] = []  # what may fill the cache, when it lacks one of them


def has_compiler() -> bool:
    return _absence is None and not cast(Any, numba.config).DISABLE_JIT


def is_cached(kernel: Any, signature: Any = None) -> bool:
    """Whether there is machine code for it on disk, with this signature or with any."""
    cache = getattr(kernel, "_cache", None)
    return hasattr(cache, "holds") and cast(Any, cache).holds(signature, kernel.targetctx)


def is_at_hand(kernel: Any) -> bool:
    """Whether a call would not wait for the compiler, or this process has used that anyway."""
    return has_compiler() and (any(each.overloads for each in KERNELS) or is_cached(kernel))


def require_compiler() -> None:
    """Raise JitDisabledError if Numba's compiler is absent or switched off."""
    if not has_compiler():
        raise _refusal()


def _refusal() -> JitDisabledError:
    if _absence is not None:
        return JitDisabledError(f"only a saved policy's agent runs without Numba: {_absence}")
    return JitDisabledError(
        "rpomdp's kernels cannot run as plain Python; unset NUMBA_DISABLE_JIT and start again"
    )


def _refuse(*_: Any, **__: Any) -> None:
    raise _refusal()


@functools.cache
def _pipeline() -> Any:
    """The module, or None if it is not for this Numba."""
    if ".".join(numba.__version__.split(".")[:2]) in _TESTED:
        with contextlib.suppress(*_MISFIT):
            return importlib.import_module("rpomdp_kernels.compiling.pipeline")
    return None


def _accepted(hints: dict[str, bool]) -> dict[str, bool]:
    """Those that this Numba knows of some options that are not public and only add speed."""
    try:
        known = importlib.import_module("numba.core.cpu").CPUTargetOptions
    except _MISFIT:
        return {}
    return {name: value for name, value in hints.items() if hasattr(known, name)}


def _compile(function: Function, called_from_python: bool, **hints: bool) -> Function:
    if not has_compiler():  # refuse the call, so that the rest of rpomdp works
        return cast(Function, _refuse)
    hints |= {"no_cpython_wrapper": not called_from_python, "no_cfunc_wrapper": True, "_nrt": False}
    options: dict[str, Any] = {"error_model": "numpy", "nogil": called_from_python}
    options |= _accepted(hints)
    compiled = None
    if _pipeline() is not None:
        with contextlib.suppress(*_MISFIT):
            compiled = _pipeline().njit(function, **options)
    plain = compiled is None
    if plain:
        compiled = numba.njit(**options)(function)
    if called_from_python:
        KERNELS.append(compiled)
        with contextlib.suppress(*_MISFIT):  # then it is compiled in every run
            cache_on_disk(compiled, plain, ON_MISS)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _compile(function, called_from_python=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It is compiled once, and is not inlined."""
    return _compile(function, called_from_python=False, forceinline=False)  # or it is inherited


def inline(function: Function) -> Function:
    """Like `inner`, and always inlined into its caller."""
    return _compile(function, called_from_python=False, forceinline=True)
