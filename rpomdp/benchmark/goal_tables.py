"""A suite's table of files and their goals, as people and spreadsheets save it."""

import csv
import io
import os
import re
import warnings
from difflib import get_close_matches
from typing import NamedTuple

from rpomdp.common.text import read_text
from rpomdp.errors import ModelWarning, OptionError
from rpomdp.formats.goal import Goal
from rpomdp.formats.words import quote

_COLUMNS = ("file", *Goal._fields)
_SEPARATORS = "\t;,"
_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0", "")
_MISSPELT = 0.75  # the likeness of a four-letter name with one wrong letter


class _Row(NamedTuple):
    where: str
    cells: list[str]


def listed_in(table: str) -> list[tuple[str, Goal]]:
    """The files that a table names, beside itself, and their goals."""
    header, *rows = _from_header(table)
    columns = _columns(header)
    if not rows:
        raise OptionError(f"{table} lists no model below its header")
    entries = [_entry(row, columns) for row in rows]
    return [(os.path.join(os.path.dirname(table), file), goal) for file, goal in entries]


def _from_header(table: str) -> list[_Row]:
    """The header, which is the first row with a cell ``file``, and the rows below it."""
    text = read_text(table)
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows: list[_Row] = []
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                is_comment = bool(rows and cells) and cells[0].startswith("# ")
                if any(cells) and not is_comment and (rows or "file" in map(_key, cells)):
                    rows.append(_Row(f"{table}, line {reader.line_num}", cells))
        except csv.Error as error:
            raise OptionError(f"{table}, line {reader.line_num}: {error}") from None
        if rows:
            return rows
    raise OptionError(f"{table} has no header with the column 'file'; separate columns by tabs")


def _key(heading: str) -> str:
    """``Reward model`` and ``--reward-model`` are both ``reward_model``."""
    return "_".join(re.findall(r"[^\W_]+", heading.lower()))


def _columns(header: _Row) -> list[str]:
    keys, ignored = [_key(cell) for cell in header.cells], []
    for cell, key in zip(header.cells, keys, strict=True):
        if key in _COLUMNS:
            if key != "avoid" and keys.count(key) > 1:
                raise OptionError(f"{header.where}: there are two columns {key!r}")
        elif near := get_close_matches(key, _COLUMNS, 1, _MISSPELT):
            raise OptionError(
                f"{header.where}: unknown column {quote(cell)}; did you mean {near[0]!r}?"
            )
        elif key:
            ignored.append(quote(cell))
    if ignored:
        warnings.warn(
            f"{header.where}: ignoring {', '.join(ignored)}; the columns that are read are "
            + ", ".join(_COLUMNS),
            ModelWarning,
            stacklevel=5,  # the caller of run_suite
        )
    return keys


def _entry(row: _Row, columns: list[str]) -> tuple[str, Goal]:
    filled = [(columns[k] if k < len(columns) else "", c) for k, c in enumerate(row.cells) if c]
    cells = dict(filled)
    if "" in cells:
        raise OptionError(f"{row.where}: {quote(cells[''])} is in a column with no heading")
    if "file" not in cells:
        raise OptionError(f"{row.where}: the column 'file' must name a model")
    if (cost := cells.get("cost", "").lower()) not in _YES + _NO:
        raise OptionError(f"{row.where}: cost must be yes or no, not {quote(cells['cost'])}")
    avoid = [cell for column, cell in filled if column == "avoid"]
    try:
        return cells["file"], Goal.checked(
            cells.get("reach"), avoid, cells.get("within"), cost in _YES, cells.get("reward_model")
        )
    except OptionError as error:
        raise OptionError(f"{row.where}: {error}") from None
