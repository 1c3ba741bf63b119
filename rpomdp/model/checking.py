"""Checks on the numbers of a model, with messages that name the cause and the place."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rpomdp.common.rows import Rows
from rpomdp.errors import ModelError
from rpomdp.model.names import Names
from rpomdp_kernels.arrays import Floats, Ints

# How far from 1 a row of probabilities may sum and be left alone, be renormalised in silence,
# and be renormalised with a warning.
ROUNDING = 1e-13
SILENT = 1e-4
REPAIRABLE = 0.02


def real_array(given: Any, what: str) -> Floats:
    """``given`` as a float64 array, which may share its memory."""
    try:
        array = np.asarray(given)
        if given is None or array.dtype.kind not in "biufO":
            raise TypeError(f"found {type(given).__name__} of {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{what} must be a rectangular array of real numbers: {error}") from None


def check_distributions(
    rows: Rows, place: Callable[[int], str], columns: Names, repairs: list[str]
) -> Rows:
    """Return the rows with each summing to 1. Those that deserve a warning go to ``repairs``.

    ``place(i)`` names row ``i`` in a message, as the plural subject of a sentence.
    """
    valid = (rows.value >= 0) & (rows.value < np.inf)
    if not valid.all():
        entry = int(valid.argmin())
        value = rows.value[entry]
        fault = "NaN" if np.isnan(value) else "infinite" if value > 0 else f"negative ({value:g})"
        raise ModelError(
            f"in {place(rows.row_of(entry))}, "
            f"the entry for {columns.describe(rows.column[entry])} is {fault}"
        )
    with np.errstate(over="ignore"):
        sums = rows.sums()
    errors = np.abs(sums - 1)
    worst = errors.max()
    if worst <= ROUNDING:
        return rows
    if worst > REPAIRABLE + ROUNDING:
        row = int((errors > REPAIRABLE + ROUNDING).argmax())
        raise ModelError(f"{place(row)} sum to {sums[row]:.6g}, not 1")
    if worst > SILENT + ROUNDING:
        off = np.flatnonzero(errors > SILENT + ROUNDING)
        more = f", as were {len(off) - 1} more rows" if len(off) > 1 else ""
        repairs.append(
            f"{place(int(off[0]))} sum to {sums[off[0]]:.6g} and were renormalised{more}"
        )
    divisors = np.where(errors > ROUNDING, sums, 1.0)
    return rows._replace(value=rows.value / np.repeat(divisors, np.diff(rows.start)))


def check_discount(discount: Any) -> float:
    """The discount as a float in [0, 1]."""
    try:
        number = float(discount)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not 0 <= number <= 1:
        raise ModelError(f"the discount must be a number from 0 to 1, not {discount}")
    return number


def check_visible(given: Any, states: Names) -> Ints:
    """A copy of one label for each state, using every number from 0 to the largest."""
    labels = real_array(given, "visible")
    if labels.shape != (states.count,):
        raise ModelError(
            f"visible has shape {labels.shape}, but needs one label for each of "
            f"{states.count} states"
        )
    valid = (labels >= 0) & (labels < states.count) & (labels == np.floor(labels))
    if not valid.all():
        s = int(valid.argmin())
        raise ModelError(
            f"the visible label of {states.describe(s)} is {labels[s]:g}; "
            "labels are whole numbers from 0, with none left out"
        )
    visible = labels.astype(np.int32)
    counts = np.bincount(visible)
    if not counts.all():
        raise ModelError(
            f"no state has the visible label {counts.argmin()}; "
            "labels are whole numbers from 0, with none left out"
        )
    return visible
