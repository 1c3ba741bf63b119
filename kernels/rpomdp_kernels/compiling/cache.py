"""The kernels' cache on disk.

Numba's own cache fails at import where nothing is writable, and runs old code when a callee in
another file changes or a write is cut short. Here a file's name says all that its code depends on.
Whatever goes wrong in loading or saving, even with Numba's internals, the kernel is just compiled.
"""

import contextlib
import functools
import hashlib
import pickle
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from rpomdp_kernels.compiling.cache_files import CacheFiles
from rpomdp_kernels.compiling.cache_folders import PACKAGE, cache_folder, readable_folders
from rpomdp_kernels.compiling.sources import source_digest

_NAME = "rpomdp_kernels"
_SETTINGS = ("BOUNDSCHECK", "OPT")  # Numba's, which change the code that it makes


@functools.cache
def _source_stamp() -> str:
    """The source as it was when the first kernel was defined."""
    return source_digest(_NAME)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _Cache:
    """What a Numba dispatcher asks for one kernel's machine code before it compiles any."""

    def __init__(
        self, function: Callable[..., Any], plain: bool, on_miss: list[Callable[[], None]]
    ) -> None:
        self.cache_path, self._on_miss = str(cache_folder()), on_miss
        self._name = f"{function.__module__}.{function.__name__}"
        self._plain, self._stamp = plain, _source_stamp()
        # The stamp does not cover a kernel defined outside the package, such as a benchmark's.
        inside = function.__module__.startswith(f"{_NAME}.")
        self._outside = None if inside else Path(function.__code__.co_filename).read_bytes()

    def holds(self, signature: Any, context: Any) -> bool:
        """With no signature: whether it has a file for any, sound or not."""
        stores = [self._files(folder, context.codegen()) for folder in readable_folders()]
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

            for folder in readable_folders():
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
            sound = source_digest(_NAME) == self._stamp and not result.library.has_dynamic_globals
            if sound and (folder := cache_folder()) is not None:
                data = dumps((signature, result._reduce()))
                self._files(folder, result.codegen).write(self._entry(signature), data)

    def _entry(self, signature: Any) -> str:
        return f"{self._name}-{_digest(str(signature), self._outside)}"

    def _files(self, folder: Path, codegen: Any) -> CacheFiles:
        target = codegen.magic_tuple(), [getattr(numba.config, name, None) for name in _SETTINGS]
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        tools = python, numba.__version__, llvmlite.__version__, np.__version__, self._plain
        user = _digest(platform.node(), sys.prefix, str(PACKAGE), target)
        return CacheFiles(folder, _digest(self._stamp, tools, target), user)


def cache_on_disk(compiled: Any, plain: bool, on_miss: list[Callable[[], None]]) -> None:
    """Give a Numba dispatcher this cache, if it can have one. ``plain`` is without `pipeline`."""
    with contextlib.suppress(OSError):  # source that cannot be read cannot be stamped
        compiled._cache = _Cache(compiled.py_func, plain, on_miss)
