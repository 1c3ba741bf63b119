"""The kernels' cache on disk.

Numba's own cache fails at import where nothing is writable, and runs old code when a callee in
another file changes or a write is cut short. Here a file's name says all that its code depends on.
Whatever goes wrong in loading or saving, even with Numba's internals, the kernel is just compiled.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import platform
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from rpomdp_kernels.compiling.cache_files import CacheFiles
from rpomdp_kernels.compiling.sources import source_digest

_PACKAGE = Path(__file__).parents[1]
_SETTINGS = ("BOUNDSCHECK", "OPT")  # Numba's, which change the code that it makes


@functools.cache
def _source_stamp() -> str:
    """The source as it was when the first kernel was defined."""
    return source_digest(_PACKAGE)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """A folder that no other user can write to: cache files are executable code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"rpomdp-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        info = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(info.st_mode) and info.st_uid == os.getuid() and not info.st_mode & 0o77
    return folder if private and _writable(folder) else None


def _usual_folders() -> list[Path]:
    folders = [_PACKAGE / "__pycache__"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders.insert(0, Path(chosen) / "rpomdp")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return folders + [Path(home) / "rpomdp"] * os.path.isabs(home)


@functools.cache
def cache_folder() -> Path | None:
    """The first writable of: NUMBA_CACHE_DIR, the package, the user's cache, a temporary folder."""
    return next(filter(_writable, _usual_folders()), None) or _private_temporary_folder()


@functools.cache
def _readable_folders() -> list[Path]:
    """That folder, and those before it that cannot be written to, as when root has filled them."""
    own = cache_folder()
    earlier = itertools.takewhile(lambda folder: folder != own, _usual_folders())
    return [*earlier] if own is None else [own, *earlier]


class _Cache:
    """What a Numba dispatcher asks for one kernel's machine code before it compiles any."""

    def __init__(
        self, function: Callable[..., Any], plain: bool, on_miss: list[Callable[[], None]]
    ) -> None:
        self.cache_path, self._on_miss = str(cache_folder()), on_miss
        self._name = f"{function.__module__}.{function.__name__}"
        self._plain, self._stamp = plain, _source_stamp()
        # The stamp does not cover a kernel defined outside the package, such as a benchmark's.
        file = Path(function.__code__.co_filename)
        self._outside = None if file.is_relative_to(_PACKAGE) else file.read_bytes()

    def holds(self, signature: Any, context: Any) -> bool:
        """With no signature: whether it has a file for any, sound or not."""
        stores = [self._files(folder, context.codegen()) for folder in _readable_folders()]
        if signature is None:
            return any(files.has_any(f"{self._name}-") for files in stores)
        return any(files.read(self._entry(signature)) for files in stores)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(signature, context)
        if found is None and self._outside is None:
            for fill in self._on_miss:
                fill()
            found = self._load(signature, context)
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            for folder in _readable_folders():
                if not (
                    data := self._files(folder, context.codegen()).read(self._entry(signature))
                ):
                    continue
                saved_signature, parts = pickle.loads(data)
                if saved_signature == signature:  # two types can have one name
                    if self._plain:  # slow, and not needed by the pipeline's code
                        context.refresh()
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            # After an edit under a running process, its modules may be a mix of old and new.
            sound = (
                source_digest(_PACKAGE) == self._stamp and not result.library.has_dynamic_globals
            )
            if sound and (folder := cache_folder()) is not None:
                data = dumps((signature, result._reduce()))
                self._files(folder, result.codegen).write(self._entry(signature), data)

    def _entry(self, signature: Any) -> str:
        return f"{self._name}-{_digest(str(signature), self._outside)}"

    def _files(self, folder: Path, codegen: Any) -> CacheFiles:
        target = codegen.magic_tuple(), [getattr(numba.config, name, None) for name in _SETTINGS]
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        tools = python, numba.__version__, llvmlite.__version__, np.__version__, self._plain
        user = _digest(platform.node(), sys.prefix, str(_PACKAGE), target)
        return CacheFiles(folder, _digest(self._stamp, tools, target), user)


def cache_on_disk(compiled: Any, plain: bool, on_miss: list[Callable[[], None]]) -> None:
    """Give a Numba dispatcher this cache, if it can have one. ``plain`` is without `pipeline`."""
    with contextlib.suppress(OSError):  # source that cannot be read cannot be stamped
        compiled._cache = _Cache(compiled.py_func, plain, on_miss)
