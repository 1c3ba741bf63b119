"""Turning what travels to and from a cluster into bytes, and back into arrays fit for kernels."""

import hashlib
import pickle
from functools import cache
from typing import Any

import numpy as np

import rpomdp
from rpomdp.runtime.workspace import aligned
from rpomdp_kernels.compiling.sources import source_digest


def pack(item: Any) -> bytes:
    return pickle.dumps(item, protocol=5)


def unpack(data: bytes) -> Any:
    return usable(pickle.loads(data))


def usable(item: Any) -> Any:
    """A copy in which each array of numbers is writable, contiguous and on a cache line."""
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        copy = np.ndarray(item.shape, item.dtype, aligned(item.nbytes // 8 + 1))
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
