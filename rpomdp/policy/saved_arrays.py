"""Checks on the arrays of a saved file. A failure is a ValueError that says which is damaged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Arrays = Mapping[str, Any]


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} are not consistent")


def indices(arrays: Arrays, name: str, least: int, end: float, dtype: Any = np.int64) -> Any:
    array = arrays[name]
    require(array.dtype.kind == "i" and array.ndim == (2 if name == "counts" else 1), name)
    require(array.size == 0 or (least <= array.min() and array.max() < end), name)
    return np.ascontiguousarray(array, dtype)
