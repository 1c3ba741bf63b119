"""The folders in which compiled kernels are kept and looked for."""

import functools
import itertools
import os
import stat
import tempfile
import uuid
from pathlib import Path

from rpomdp_kernels.compiling.cache_files import is_trusted

PACKAGE = Path(__file__).parents[1]


@functools.cache
def cache_folder() -> Path | None:
    """The first that is trusted and writable of: NUMBA_CACHE_DIR, the package, the user's cache,
    a temporary folder."""
    return next(filter(_writable, _usual_folders()), None) or _private_temporary_folder()


@functools.cache
def readable_folders() -> list[Path]:
    """That folder, and those before it that cannot be written to, as when root has filled them."""
    own = cache_folder()
    before = itertools.takewhile(lambda folder: folder != own, _usual_folders())
    earlier = list(filter(_trusted, before))
    return earlier if own is None else [own, *earlier]


def _usual_folders() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [
        *(_folders_in(Path(chosen)) if chosen else []),
        PACKAGE / "__pycache__",
        *(_folders_in(Path(home)) if os.path.isabs(home) else []),
    ]


def _folders_in(parent: Path) -> list[Path]:
    """The second is for when another account that shares the parent has taken the first."""
    own = [parent / f"rpomdp-{os.geteuid()}"] if hasattr(os, "geteuid") else []
    return [parent / "rpomdp", *own]


def _trusted(folder: Path) -> bool:
    try:
        return is_trusted(folder.stat())
    except OSError:
        return False


def _writable(folder: Path) -> bool:
    """Makes one attempt. On Windows `tempfile` takes a refusal for a name in use, and goes on."""
    probe = folder / f"{uuid.uuid4().hex}.probe"
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        if not _trusted(folder):
            return False
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    if not hasattr(os, "geteuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"rpomdp-kernels-{os.geteuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        info = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(info.st_mode) and info.st_uid == os.geteuid() and not info.st_mode & 0o77
    return folder if private and _writable(folder) else None
