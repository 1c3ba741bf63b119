"""The memory limit: on the resident size of this process."""

import ctypes
import sys

from rpomdp.common import options
from rpomdp.errors import MemoryLimitError
from rpomdp.runtime import limits

ADVICE = "raise --memory-limit, use a smaller radius, or ask for a gap instead (--gap, or plan)"
_REGROWTH, _WORTH_RELEASING = 1.04, 400 * 2**20  # pages that are needed again must be cleared anew


def resident() -> int:
    import psutil  # a saved policy's agent runs without it

    return int(psutil.Process().memory_info().rss)


def _give_back() -> None:
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def describe(size: float) -> str:
    return f"{size / 2**30:.1f} GB" if size >= 2**30 else f"{size / 2**20:.0f} MB"


def _default_limit() -> int:
    """Four fifths of what is free, so that estimates can be a little off."""
    import psutil  # a saved policy's agent runs without it

    return int(psutil.Process().memory_info().rss + 0.8 * limits.free_memory())


class Memory:
    """Knows the limit, and refuses allocations that would pass it."""

    def __init__(self, limit: int | str | None = None, advice: str = ADVICE) -> None:
        self.advice = advice
        self._limit = None if limit is None else options.size_in_bytes("memory_limit", limit)
        self._chosen, self._released = limit is not None, 0

    @property
    def limit(self) -> int:
        if self._limit is None:
            self._limit = _default_limit()
        return self._limit

    def release(self) -> None:
        """Return freed pages to the system, if the process has grown much since it last did.

        glibc keeps them for the thread that had them, which in a large search is a fifth of all.
        """
        if resident() > max(_REGROWTH * self._released, _WORTH_RELEASING):
            _give_back()
            self._released = resident()

    def spare(self) -> int:
        return self.limit - resident()

    def require(self, size: float, what: str, advice: str | None = None) -> None:
        """Raise MemoryLimitError unless ``size`` more bytes fit."""
        if (self._chosen or size > 2**24) and size > self.spare():
            raise MemoryLimitError(
                f"{what} would need about {describe(max(size, 2**20))} beyond the "
                f"{describe(resident())} in use, and the memory limit is "
                f"{describe(self.limit)}; {advice or self.advice}"
            )

    def exhausted(self) -> MemoryLimitError:
        return MemoryLimitError(
            f"memory ran out at a limit of {describe(self.limit)}; {self.advice}"
        )
