"""The files of the kernels' cache: writing them whole, reading them checked, clearing old ones.

A build is the machine code of one source, by one Numba, for one CPU. Its files are
``KERNEL.BUILD.nbc``, and there is no index that could disagree with them. An empty file
``USER.BUILD.claim`` says which build a user of the folder, one install on one machine, last added
to. A build is cleared when the last user to claim it moves on, or when nobody loads it any more.
"""

import contextlib
import hashlib
import os
import re
import stat
import time
import uuid
from pathlib import Path

_DAY = 24 * 3600
_UNUSED = 30 * _DAY  # outlasts a holiday, and a wrong guess costs one compilation
_OURS = re.compile(r"(?P<who>.+)\.(?P<build>[0-9a-f]{16})\.(?P<kind>nbc|claim|part)")
_INDEXED = re.compile(r".+-kernel\.py\w+(\.\d+)?\.nb[ic](\.tmp\.\w+)?")  # by earlier releases


def is_trusted(info: os.stat_result) -> bool:
    """Whether only this user and root can have written a file or folder. Loading a kernel runs it.

    Windows has no such owners and modes, so there the folder's own access list must see to that.
    """
    if not hasattr(os, "geteuid"):
        return True
    return info.st_uid in (os.geteuid(), 0) and not info.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _create(path: str, flags: int) -> int:
    """Whatever the umask, others cannot write to the file."""
    return os.open(path, flags, 0o644)


def _open_directly(path: str, flags: int) -> int:
    """Neither follows a link nor waits at a pipe."""
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))


class CacheFiles:
    """One build's files in a folder that others may share. ``build`` is 16 hexadecimal digits."""

    def __init__(self, folder: Path, build: str, user: str) -> None:
        self._folder, self._build, self._user = folder, build, user

    def read(self, name: str) -> bytes | None:
        """What was written under this name; None if it is missing, damaged or not trusted."""
        path = self._path(name, "nbc")
        try:
            with open(path, "rb", opener=_open_directly) as file:
                info = os.fstat(file.fileno())  # of what was opened: the name could be swapped
                if not (stat.S_ISREG(info.st_mode) and is_trusted(info)):
                    return None
                checksum, _, data = file.read().partition(b"\n")
        except OSError:
            return None
        with contextlib.suppress(OSError):
            if time.time() - info.st_mtime > _DAY:
                os.utime(path)  # mark it as in use: many file systems keep no access times
        return data if checksum == self._checksum(name, data) else None

    def has_any(self, prefix: str) -> bool:
        """Whether anything was written under a name that starts so."""
        try:
            return any(self._folder.glob(f"{prefix}*.{self._build}.nbc"))
        except OSError:
            return False

    def write(self, name: str, data: bytes) -> None:
        """Raises OSError if it cannot, and then leaves no part of the file."""
        self._clear()
        part = self._path(uuid.uuid4().hex, "part")
        try:
            with open(part, "xb", opener=_create) as file:
                file.write(self._checksum(name, data) + b"\n" + data)
            part.replace(self._path(name, "nbc"))
        finally:
            part.unlink(missing_ok=True)
        self._path(self._user, "claim").touch()

    def _path(self, name: str, kind: str) -> Path:
        return self._folder / f"{name}.{self._build}.{kind}"

    def _checksum(self, name: str, data: bytes) -> bytes:
        return hashlib.sha256(f"{name}.{self._build}".encode() + data).hexdigest().encode()

    def _clear(self) -> None:
        names = os.listdir(self._folder)
        others = [f for f in map(_OURS.fullmatch, names) if f and f["build"] != self._build]
        claims = [file for file in others if file["kind"] == "claim"]
        left = [claim for claim in claims if claim["who"] == self._user]
        unwanted = {c["build"] for c in left} - {c["build"] for c in claims if c not in left}
        old = list(filter(_INDEXED.fullmatch, names))
        for file in others:
            if file in left or file["build"] in unwanted or self._unused(file.string):
                old.append(file.string)
        for name in old:
            with contextlib.suppress(OSError):  # another user's, or cleared by another process
                (self._folder / name).unlink()

    def _unused(self, name: str) -> bool:
        try:
            return time.time() - (self._folder / name).stat().st_mtime > _UNUSED
        except OSError:
            return False
