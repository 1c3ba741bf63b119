"""Turning what travels to and from a cluster into bytes, and back into arrays fit for kernels."""

import hashlib
import math
import pickle
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rpomdp
from rpomdp.runtime.workspace import aligned
from rpomdp_kernels.compiling.sources import source_digest


def pack(item: Any) -> bytes:
    return pickle.dumps(item, protocol=5)


def unpack(data: bytes) -> Any:
    return usable(pickle.loads(data))


def holds_numbers(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.kind in "biuf"


def blank(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """An uninitialised array that is writable, contiguous and on a cache line."""
    return np.ndarray(shape, dtype, aligned(math.prod(shape) * dtype.itemsize // 8 + 1))


def usable(item: Any) -> Any:
    """A copy in which each array of numbers is laid out as by `blank`."""
    if holds_numbers(item):
        copy = blank(item.shape, item.dtype)
        copy[...] = item
        return copy
    if isinstance(item, tuple | list):
        return getattr(type(item), "_make", type(item))(map(usable, item))
    if type(item) is dict:
        return {key: usable(value) for key, value in item.items()}
    return item


@cache
def version() -> str:
    """The version, and a digest of the source: both ends must agree on arrays and tasks."""
    try:
        digest = hashlib.sha256("".join(map(source_digest, ("rpomdp", "rpomdp_kernels"))).encode())
    except OSError:  # a frozen program
        return rpomdp.__version__
    return f"{rpomdp.__version__} ({digest.hexdigest()[:8]})"
