"""Turning what travels to and from a cluster into bytes, and back into arrays fit for kernels."""

import hashlib
import pickle
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import rpomdp
import rpomdp_kernels
from rpomdp.runtime.desk import aligned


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
def edition() -> str:
    """The version, and a digest of the code whose arrays and tasks both ends must agree on."""
    home, digest = Path(rpomdp.__file__).parent, hashlib.sha256()
    folders = Path(rpomdp_kernels.__file__).parent, home / "solvers", home / "runtime"
    for path in [home / "simulation.py", *(p for f in folders for p in sorted(f.glob("*.py")))]:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{rpomdp.__version__} ({digest.hexdigest()[:8]})"
