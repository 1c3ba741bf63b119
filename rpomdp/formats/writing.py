"""What the two model writers share: a model's entries, numbers as text, and text as a file."""

import gzip
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpomdp.common.atomic import PathLike, atomic_write
from rpomdp.common.rows import Indices, Rows
from rpomdp.model.pomdp import POMDP

_BATCH = 1 << 14  # rows turned into Python objects at a time, which bounds the memory


def decimal(number: float) -> str:
    """The shortest text that reads back as exactly this number, always with a decimal point."""
    text = repr(float(number) + 0.0)
    return text if "." in text else text.replace("e", ".0e")


def records(*columns: NDArray[np.generic]) -> Iterator[tuple[Any, ...]]:
    """The rows of parallel arrays as Python values, converted a batch at a time."""
    for first in range(0, len(columns[0]), _BATCH):
        yield from zip(
            *(column[first : first + _BATCH].tolist() for column in columns), strict=True
        )


def source_rows(model: POMDP) -> Indices:
    """``a * S + s`` for each transition."""
    lengths = np.diff(model.dynamics.row_start)
    return np.repeat(np.arange(len(lengths)), lengths)


def sightings(model: POMDP, actions: Sequence[str]) -> Iterator[tuple[str, int, int, float]]:
    """Each action's word, or ``*`` if all agree, with an end state, observation and chance.

    Observations must not depend on the previous state. Where an action never reaches a state,
    the state gets any row that is valid.
    """
    dynamics = model.dynamics
    shared = np.zeros((1, model.n_states), np.int32)
    shared[0, dynamics.target] = dynamics.sensor
    table = np.repeat(shared, model.n_actions, axis=0)
    table[source_rows(model) // model.n_states, dynamics.target] = dynamics.sensor
    if (table == shared).all():
        actions, table = ["*"], shared
    for action, sensors in zip(actions, table, strict=True):
        rows = Rows(*dynamics[4:]).take(sensors)
        ends = np.repeat(np.arange(model.n_states), np.diff(rows.start))
        for s, o, chance in records(ends, rows.column, rows.value):
            yield action, s, o, chance


def write_lines(path: PathLike, lines: Iterable[str], packed: bool) -> None:
    """Write UTF-8 lines atomically, through gzip if ``packed``."""
    remaining = iter(lines)
    with (
        atomic_write(path) as raw,
        gzip.GzipFile("", "wb", 6, raw, mtime=0) if packed else nullcontext(raw) as file,
    ):
        while batch := list(islice(remaining, _BATCH)):
            file.write(("\n".join(batch) + "\n").encode())
