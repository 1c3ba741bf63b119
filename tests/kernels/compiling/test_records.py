"""Records reach a kernel whole, whatever their fields are."""

from typing import NamedTuple

import numpy as np
import pytest

from rpomdp_kernels.compiling.jit import inline, inner, kernel


class Scale(NamedTuple):
    factor: float
    shift: int


class Part(NamedTuple):
    flag: bool
    values: np.ndarray
    scale: Scale


class Whole(NamedTuple):
    part: Part
    grid: np.ndarray
    out: np.ndarray


@inner
def _total(part):
    total = 0.0
    for value in part.values[1:]:
        total += value * part.scale.factor + part.scale.shift
    return total if part.flag else -total


@inline
def _write(whole, k, value):
    whole.out[k] = value


@kernel
def _read(whole):
    _write(whole, 0, _total(whole.part))
    _write(whole, 1, whole.grid[1, 2] + whole.out[0])
    _write(whole, -1, len(whole.part.values))


@pytest.mark.parametrize(
    "values",
    [
        np.arange(5.0),
        np.arange(9.0)[::2],
        np.int32([1, 2, 4]),
        np.ones(3, bool),
        np.ones(0),
    ],
    ids=["doubles", "strided", "int32", "bool", "empty"],
)
def test_a_kernel_reads_every_kind_of_field(values):
    grid = np.arange(6.0).reshape(2, 3)
    for flag, factor in (True, 0.5), (False, 3.0):
        whole = Whole(Part(flag, values, Scale(factor, 7)), grid, np.zeros(3))
        _read(whole)
        total = (values[1:] * factor + 7).sum() * (1 if flag else -1)
        assert whole.out.tolist() == [total, 5 + total, len(values)]
