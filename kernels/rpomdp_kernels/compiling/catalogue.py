"""Every kernel, and the one signature that its annotations give it."""

import importlib
import pkgutil
import typing
from typing import Any

import numpy as np

from rpomdp_kernels.compiling.jit import KERNELS

# Neighbours share inner functions, which a process then compiles only once.
_PARTS = ("search", "controller", "acting", "backups", "pruning", "regions")


def every_kernel() -> list[Any]:
    """Numba's dispatchers."""
    found = []
    for part in _PARTS:
        package = importlib.import_module(f"rpomdp_kernels.{part}")
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
            found += [each for each in KERNELS if each.py_func.__module__ == module.name]
    return found


def signature_of(kernel: Any) -> tuple[Any, ...]:
    hints = typing.get_type_hints(kernel.py_func, include_extras=True)
    examples = (_example(hint) for name, hint in hints.items() if name != "return")
    return tuple(map(kernel.typeof_pyval, examples))


def _example(hint: Any, dimensions: int = 1) -> Any:
    """A value of the annotated type."""
    if hint in (int, float, bool):
        return hint()
    if hasattr(hint, "_fields"):
        return hint(*map(_example, typing.get_type_hints(hint, include_extras=True).values()))
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _example(*arguments)
    if origin is tuple:
        return tuple(map(_example, arguments))
    scalar = typing.get_args(arguments[-1]) or arguments  # NumPy spells `NDArray` in two ways
    return np.empty((1,) * dimensions, scalar[0])
