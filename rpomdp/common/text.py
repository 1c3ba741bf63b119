"""From a file, however it was packed and encoded, to plain text."""

import codecs
import io
import os
import re
import zlib
from itertools import islice

from rpomdp.common import limits
from rpomdp.common.atomic import PathLike
from rpomdp.errors import FormatError

_BLOCK = 1 << 20  # bytes read at a time, so that a limit stops a file before memory does
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_TAR_MARKS, _TAR_MARK_AT = (b"ustar\x00", b"ustar  \x00"), 257  # POSIX's and GNU's
# A zip file names its first member at byte 30.
_SOLUTION = re.compile(rb"PK\x03\x04.{26}model_\w+\.npy", re.DOTALL)
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]
# Marks left inside joined files, zero-width spaces, and the minus sign of typeset text.
_PASTED = {"\ufeff": "", "\u200b": "", "\u2212": "-"}


def is_saved_solution(path: PathLike) -> bool:
    """Whether the file is in rpomdp's own format. A pipe is left unread."""
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return _SOLUTION.match(file.read(io.DEFAULT_BUFFER_SIZE)) is not None
    except OSError:
        return False


def read_text(path: PathLike) -> str:
    """The text of a file, with ``\\n`` for every line end.

    Gzip, a tar of one file, byte-order marks and UTF-16 are told from the content. Other text is
    UTF-8 or, failing that, Latin-1 as Windows extends it. A file that is missing, unreadable,
    binary or too large raises ``FormatError``.
    """
    if is_saved_solution(path):
        raise FormatError(
            f"{path} is a solution, plan or checkpoint saved by rpomdp, not a model or other text "
            f"file; 'rpomdp convert {path} model.pomdpx' writes out the model in it, and "
            "load_solution reads it in Python"
        )
    data = _read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        data = _unpack(data, path)
    if data.startswith(_TAR_MARKS, _TAR_MARK_AT):
        data = _only_member(data, path)
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise FormatError(f"{path} is a {kind} archive; unpack it, or pack it with gzip")
    text = _decode(data, path)
    if any(control in text for control in _CONTROLS):
        raise FormatError(f"{path} holds binary data, not text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for pasted, plain in _PASTED.items():
            text = text.replace(pasted, plain)
    return text.rstrip("\x1a")


def _read_bytes(path: PathLike) -> bytes:
    if os.path.isdir(path):
        raise FormatError(f"cannot read {path}: it is a folder")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check(size, limits.FILE_BYTES, "bytes", str(path))
            return _drain(file, limits.FILE_BYTES, f"{path} is longer than")
    except FormatError:
        raise
    except FileNotFoundError:
        raise FormatError(f"cannot read {path}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FormatError(f"cannot read {path}: {reason}") from None


def _unpack(data: bytes, path: PathLike) -> bytes:
    import gzip

    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return _drain(file, limits.UNPACKED_BYTES, f"{path} unpacks to more than")
    except (OSError, EOFError, zlib.error) as error:
        raise FormatError(f"{path} is a damaged or truncated gzip file: {error}") from None


def _only_member(data: bytes, path: PathLike) -> bytes:
    """The one file in a tar archive, which is what Storm gzips. Nothing is written to disk."""
    import tarfile

    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            # macOS adds a file named ._NAME for each one's attributes.
            files = (
                m for m in archive if m.isfile() and not m.name.split("/")[-1].startswith("._")
            )
            found = list(islice(files, 2))
            if len(found) != 1:
                held = "several files" if found else "no file"
                raise FormatError(f"{path} is a tar archive of {held}; give the model's own file")
            limits.check(found[0].size, limits.UNPACKED_BYTES, "unpacked bytes", str(path))
            member = archive.extractfile(found[0])
            return member.read() if member else b""
    except FormatError:
        raise
    except (tarfile.TarError, ValueError, OverflowError, RecursionError) as error:
        raise FormatError(f"{path} is a damaged or truncated tar archive: {error}") from None


def _drain(file: io.BufferedIOBase, limit: int, complaint: str) -> bytes:
    """Read to the end, unless that lies past ``limit``."""
    data = io.BytesIO()
    while block := file.read(_BLOCK):
        data.write(block)
        if data.tell() > limit:
            raise FormatError(f"{complaint} the limit of {limit:,} bytes")
    return data.getvalue()


def _decode(data: bytes, path: PathLike) -> str:
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if wide is None:
        # Text that is mostly ASCII has a zero in every second byte as UTF-16.
        even, odd = data[0:4096:2], data[1:4096:2]
        if 2 * odd.count(0) > len(odd):
            wide = "utf-16-le"
        elif 2 * even.count(0) > len(even):
            wide = "utf-16-be"
    if wide:
        try:
            return data.decode(wide)
        except UnicodeDecodeError:
            raise FormatError(f"{path} holds binary data or damaged {wide.upper()} text") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
