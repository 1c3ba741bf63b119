"""Hashing and random numbers. A stream is one counter, so any trial can be run anywhere."""

import numpy as np

from rpomdp_kernels.arrays import Floats, Longs
from rpomdp_kernels.compiling.jit import inline


@inline
def scramble(value: int) -> int:
    """The SplitMix64 output function: a well-mixed 64-bit hash."""
    z = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inline
def fraction(bits: int) -> float:
    """A hash as a number in [0, 1)."""
    return (bits & (2**53 - 1)) * 2.0**-53


@inline
def uniform(stream: Longs) -> float:
    """The next number in [0, 1) of the stream held in ``stream[0]``."""
    stream[0] += -0x61C8864680B583EB
    return fraction(scramble(stream[0]))


@inline
def draw(weights: Floats, lo: int, hi: int, point: float) -> int:
    """The index in [lo, hi) at which the running sum of the weights passes ``point``."""
    last = lo
    for k in range(lo, hi):
        if weights[k] > 0.0:
            last = k
            point -= weights[k]
            if point < 0.0:
                break
    return last


@inline
def locate(sums: Floats, share: float) -> int:
    """The first index at which rising running sums pass a share of their total."""
    point, lo, hi = share * sums[len(sums) - 1], 0, len(sums) - 1
    while lo < hi:
        middle = (lo + hi) // 2
        lo, hi = (lo, middle) if sums[middle] > point else (middle + 1, hi)
    return lo
