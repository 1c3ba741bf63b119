"""The exception that kernels raise. Importing it does not import Numba."""


class JitDisabledError(RuntimeError):
    """Numba's compiler is switched off, and kernels are made of primitives that Python lacks."""
