"""Finding a suite's models, and reading their files so that they can go to any machine."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rpomdp.common.atomic import PathLike
from rpomdp.errors import OptionError
from rpomdp.worlds.builtins import BUILTINS

_MODEL_FILE = re.compile(r"[^.].*\.pomdpx?(\.gz)?", re.IGNORECASE | re.DOTALL)
_LARGEST = 2**30  # bytes: a file is held in memory, to be sent to workers


class Source(NamedTuple):
    """A file's bytes, or why they could not be read. A built-in model has neither."""

    data: bytes | None = None
    problem: str | None = None
    digest: str | None = None

    @property
    def built_in(self) -> bool:
        return self.data is None and self.problem is None


def find_models(given: Iterable[PathLike]) -> dict[str, Source]:
    """Models by name, from built-in names, files and folders. None given means the built-ins."""
    names = [os.fspath(item) if isinstance(item, os.PathLike) else item for item in given]
    if not names:
        return dict.fromkeys(BUILTINS, Source())
    sources = {}
    for name in names:
        if not isinstance(name, str):
            raise OptionError(f"a suite takes paths and built-in names, not {type(name).__name__}")
        if name in BUILTINS and not os.path.isfile(name):
            sources[name] = Source()
        else:
            for path in _files_in(name) if os.path.isdir(name) else [name]:
                sources[path] = _read(path)
    return sources


def _files_in(folder: str) -> list[str]:
    paths = Path(folder).rglob("*")
    found = sorted(str(p) for p in paths if _MODEL_FILE.fullmatch(p.name) and not p.is_dir())
    if not found:
        raise OptionError(f"the folder {folder} holds no .pomdp or .pomdpx file")
    return found


def _read(path: str) -> Source:
    if not os.path.isfile(path):
        return Source(problem=f"{path!r} is neither a file nor a built-in model")
    try:
        if os.path.getsize(path) > _LARGEST:
            return Source(problem=f"{path} is larger than {_LARGEST >> 30} GB")
        data = Path(path).read_bytes()
    except OSError as error:
        return Source(problem=f"cannot read {path}: {error.strerror}")
    return Source(data, None, hashlib.sha256(data).hexdigest()[:16])
