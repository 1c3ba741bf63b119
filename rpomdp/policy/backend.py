"""Whether an agent runs on the kernels, or in NumPy."""

from rpomdp_kernels.acting.controller import follow
from rpomdp_kernels.compiling.jit import is_at_hand

_found = False


def uses_kernels() -> bool:
    """They are several times faster, but no agent should have to wait for them."""
    global _found
    _found = _found or is_at_hand(follow)
    return _found
