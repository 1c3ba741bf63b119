"""Checks on the numbers and choices that callers pass."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

from rpomdp.errors import OptionError

_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: Any, zero: bool = False) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        bound = "0 or more" if zero else "above 0"
        raise OptionError(f"{name} must be a finite number {bound}, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def size_in_bytes(name: str, value: Any) -> int:
    """Bytes from a number, or from text such as "500M" or "4 GB" (powers of 1024)."""
    if not isinstance(value, str):
        return math.ceil(positive(name, value))
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?\s*", value.lower())
    if found is None:
        raise OptionError(f"{name} must be a size such as 500M or 4G, not {value!r}")
    return math.ceil(positive(name, float(found[1]) * _UNITS[found[2] or ""]))
