"""The primitives of `intrinsics`, under names that can be imported where Numba is absent."""

from typing import TYPE_CHECKING, Any

from rpomdp_kernels.compiling.jit import has_compiler

if TYPE_CHECKING or has_compiler():
    from rpomdp_kernels.compiling.intrinsics import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        """Only kernels use the primitives, and those then refuse to run."""
        if name.startswith("__"):
            raise AttributeError(name)
        return Any
