"""Writing a file so that a crash or a full disk leaves the previous one whole."""

import contextlib
import glob
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rpomdp.errors import RpomdpError, WriteError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse, before long work starts, a path at which the result could not be saved."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise WriteError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise WriteError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not _is_special(Path(path)) and not os.access(target.parent, os.W_OK):
        raise WriteError(f"cannot write {path}: the folder {target.parent} is read-only")


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of ``path`` only once it is complete."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        if _is_special(Path(path)):
            with open(path, "wb") as file:
                yield file
            return
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(stat.S_IMODE(target.stat().st_mode))
        partial.replace(target)
    except OSError as error:
        if isinstance(error, RpomdpError):
            raise
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def remove_partials(path: PathLike) -> None:
    """Delete what writes to this path left behind when their process was killed."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(
        f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.partial"
    ):
        with contextlib.suppress(OSError):
            partial.unlink()


def _is_special(path: Path) -> bool:
    """Whether this is a device or a pipe, which a rename would destroy."""
    return path.exists() and not path.is_file()
