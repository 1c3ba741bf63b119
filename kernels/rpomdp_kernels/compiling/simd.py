"""The primitives of `intrinsics`, under names that can be imported where Numba is absent."""

import importlib
from typing import TYPE_CHECKING, Any

from rpomdp_kernels.compiling.jit import has_compiler

if TYPE_CHECKING:
    from rpomdp_kernels.compiling.intrinsics import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    if not has_compiler():
        return Any  # only kernels use them, and those refuse to run
    return getattr(importlib.import_module("rpomdp_kernels.compiling.intrinsics"), name)
