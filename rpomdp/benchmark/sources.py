"""Finding a suite's models, and reading their files so that they can go to any machine."""

import csv
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rpomdp.common.atomic import PathLike
from rpomdp.common.text import read_text
from rpomdp.errors import OptionError
from rpomdp.formats.goal import Goal
from rpomdp.worlds.builtins import BUILTINS

_MODEL_FILE = re.compile(r"[^.].*\.(pomdpx?|drn)(\.gz)?", re.IGNORECASE | re.DOTALL)
_LARGEST = 2**30  # bytes: a file is held in memory, to be sent to workers
_NO_GOAL = Goal()


class Source(NamedTuple):
    """A file's bytes, or why they could not be read. A built-in model has neither."""

    data: bytes | None = None
    problem: str | None = None
    digest: str | None = None
    goal: Goal = _NO_GOAL
    start: str | None = None

    @property
    def is_as_written(self) -> bool:
        return self.goal == _NO_GOAL and self.start is None

    def from_start(self, start: str) -> "Source":
        start = os.path.abspath(start) if os.path.isfile(start) else start
        digest = hashlib.sha256(f"{self.digest} {start}".encode()).hexdigest()[:16]
        return self._replace(start=start, digest=digest)

    @property
    def built_in(self) -> bool:
        return self.data is None and self.problem is None


def find_models(given: Iterable[PathLike], goal: Goal) -> dict[str, Source]:
    """Models by name, from built-in names, files, folders and lists. None means the built-ins."""
    goal.check()
    names = [os.fspath(item) if isinstance(item, os.PathLike) else item for item in given]
    if not names:
        return dict.fromkeys(BUILTINS, Source())
    sources = {}
    for name in names:
        if not isinstance(name, str):
            raise OptionError(f"a suite takes paths and built-in names, not {type(name).__name__}")
        if name in BUILTINS and not os.path.isfile(name):
            sources[name] = Source()
        elif name.lower().endswith(".tsv"):
            for path, own in _listed_in(name):
                sources[f"{path} {own.flags()}" if path in sources else path] = _read(path, own)
        else:
            for path in _files_in(name) if os.path.isdir(name) else [name]:
                sources[path] = _read(path, goal)
    return sources


def _listed_in(table: str) -> list[tuple[str, Goal]]:
    """The files that a table names, beside itself, and their goals. Other columns are ignored."""
    rows = csv.DictReader(read_text(table).splitlines(), delimiter="\t")
    try:
        cells = [
            {key: (row.get(key) or "").strip() for key in ("file", *Goal._fields)} for row in rows
        ]
    except csv.Error as error:
        raise OptionError(f"{table}, line {rows.line_num}: {error}") from None
    if not cells or not all(row["file"] for row in cells):
        raise OptionError(f"{table} must name a model in the column 'file' of each row")
    return [
        (
            os.path.join(os.path.dirname(table), row["file"]),
            Goal(
                row["reach"] or None,
                row["avoid"] or None,
                row["within"] or None,
                row["cost"].lower() not in ("", "no", "false", "0"),
                row["reward_model"] or None,
            ),
        )
        for row in cells
    ]


def _files_in(folder: str) -> list[str]:
    paths = Path(folder).rglob("*")
    found = sorted(str(p) for p in paths if _MODEL_FILE.fullmatch(p.name) and not p.is_dir())
    if not found:
        raise OptionError(f"the folder {folder} holds no .pomdp, .pomdpx or .drn file")
    return found


def _read(path: str, goal: Goal) -> Source:
    if not os.path.isfile(path):
        return Source(problem=f"{path!r} is neither a file nor a built-in model")
    try:
        if os.path.getsize(path) > _LARGEST:
            return Source(problem=f"{path} is larger than {_LARGEST >> 30} GB")
        data = Path(path).read_bytes()
    except OSError as error:
        return Source(problem=f"cannot read {path}: {error.strerror}")
    return Source(data, None, hashlib.sha256(data + goal.flags().encode()).hexdigest()[:16], goal)
