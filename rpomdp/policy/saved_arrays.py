"""The arrays of a saved file, each read only once its type and shape are known to be right.

A failure is a ValueError that says what is damaged.
"""

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from rpomdp_kernels.arrays import Floats, Longs

Arrays = Mapping[str, Any]
Shape = tuple[int | None, ...]  # None is any length

# Times the file's size, for an array whose shape nothing else fixes. We do not compress, and where
# a user has, rising indices and names shrink by less than half of this.
_MOST_UNPACKED = 24


class Form(NamedTuple):
    dtype: np.dtype
    shape: tuple[int, ...]

    @property
    def bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape)


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} are not consistent")


def fingerprint(given: Any) -> list[Any]:
    """An array's type, shape and checksum, as the header lists them."""
    array = np.asarray(given)
    return [array.dtype.str, list(array.shape), zlib.crc32(array.ravel().data)]


class SavedArrays(Arrays):
    """Arrays that are in memory, with checked ways to take them."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self.forms = {name: Form(array.dtype, array.shape) for name, array in arrays.items()}
        self._expected: set[str] = set()
        self.checked: dict[str, Any] = {}  # those that were taken, in the types that were asked for

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self.forms

    def __iter__(self) -> Iterator[str]:
        return iter(self.forms)

    def __len__(self) -> int:
        return len(self.forms)

    def expect(self, name: str, *shape: int | None) -> tuple[int, ...]:
        """Check an array's shape without reading it, and return that."""
        if name not in self.forms:
            raise ValueError(f"it has no array {name}")
        found = self.forms[name].shape
        if len(found) != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, found, strict=True)
        ):
            raise ValueError(f"its array {name} has the shape {found}, which the rest does not fit")
        if None not in shape:
            self._expected.add(name)
        return found

    def length(self, name: str) -> int:
        return self.expect(name, None)[0]

    def indices(
        self, name: str, shape: Shape, least: int, end: float, dtype: Any = np.int64
    ) -> Any:
        """Integers from ``least`` to just below ``end``."""
        self.expect(name, *shape)
        array = self[name]
        require(array.dtype.kind == "i", name)
        require(array.size == 0 or (least <= array.min() and array.max() < end), name)
        return self._kept(name, array, dtype)

    def starts(self, name: str, parts: int | None, total: int, least: int = 0) -> Longs:
        """The offsets of so many rows, which have ``total`` entries and each at least ``least``."""
        start: Longs = self.indices(name, (None if parts is None else parts + 1,), 0, total + 1)
        require(len(start) and start[0] == 0 and start[-1] == total, name)
        require((np.diff(start) >= least).all(), name)
        return start

    def reals(
        self, name: str, shape: Shape, finite: bool = True, dtype: Any = np.float64
    ) -> Floats:
        self.expect(name, *shape)
        array = self[name]
        require(array.dtype.kind == "f", name)
        require(np.isfinite(array).all() if finite else not np.isnan(array).any(), name)
        return self._kept(name, array, dtype)

    def _kept(self, name: str, array: np.ndarray, dtype: Any) -> np.ndarray:
        self.checked[name] = kept = np.asarray(array, dtype, order="C")
        return kept


class ArrayFile(SavedArrays):
    """The members of a ``.npz`` file of ``size`` bytes."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._size = archive, size
        self._read: dict[str, Any] = {}
        self._fingerprints: Arrays | None = None
        super().__init__({})
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                self.forms[member.filename.removesuffix(".npy")] = self._form(member)

    def _form(self, member: zipfile.ZipInfo) -> Form:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename} is packed in a way that NumPy does not write")
        with self._archive.open(member) as file:
            require(npy.read_magic(file) == (1, 0), "arrays")
            shape, _, dtype = npy.read_array_header_1_0(file)
            form, size = Form(dtype, shape), member.file_size - file.tell()
        if dtype.hasobject:
            raise ValueError(f"{member.filename} is a pickle")
        if form.bytes != size:
            raise ValueError(f"{member.filename} is not of the size that it claims")
        return form

    def hold_to(self, fingerprints: Arrays) -> None:
        """Accept only these arrays. Their checksums are compared as they are read."""
        found = {name: [form.dtype.str, list(form.shape)] for name, form in self.forms.items()}
        for name in sorted({*found, *fingerprints} - {"header"}):
            if found.get(name) != fingerprints.get(name, [])[:2]:
                raise ValueError(f"its array {name} is not the one that was saved")
        self._fingerprints = fingerprints

    def __getitem__(self, name: str) -> Any:
        if name in self._read:
            return self._read[name]
        form = self.forms[name]
        require(form.dtype.kind in "biuf" and form.dtype.itemsize <= 8, name)
        vouched = name in self._expected or self._fingerprints is not None
        if not vouched and form.bytes > _MOST_UNPACKED * self._size:
            raise ValueError(f"its array {name} is far larger than the rest accounts for")
        with self._archive.open(f"{name}.npy") as file:
            array = npy.read_array(file, allow_pickle=False)
        if self._fingerprints is not None and fingerprint(array) != self._fingerprints[name]:
            raise ValueError(f"its array {name} is not the one that was saved")
        self._read[name] = array
        return array
