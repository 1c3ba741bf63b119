"""The names of a model's states, actions, observations or visible values."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np

from rpomdp.errors import ModelError


class Names:
    """``count`` things of one ``kind``, called "0", "1", ... unless names are given."""

    def __init__(self, kind: str, count: int, names: Iterable[object] | None = None) -> None:
        self.kind = kind
        self.count = count
        self._given: tuple[str, ...] | None = None
        if names is None:
            return
        if isinstance(names, str | bytes) or not isinstance(names, Iterable):
            raise ModelError(f"{kind} names must be a list of names, not {names!r}")
        given = tuple(map(str, names))
        if len(given) != count:
            raise ModelError(f"{len(given)} {kind} names were given for {count} {kind}s")
        if len(set(given)) != count:
            twice = next(name for name, n in Counter(given).items() if n > 1)
            raise ModelError(f"duplicate {kind} name {twice!r}")
        self._given = given

    @cached_property
    def all(self) -> tuple[str, ...]:
        """Every name, in order."""
        return self._given or tuple(map(str, range(self.count)))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self._given or ())}

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def describe(self, index: int) -> str:
        """Say which one is meant in a message: ``state 'left'`` or ``state 3``."""
        return f"{self.kind} {self._given[index]!r}" if self._given else f"{self.kind} {index}"

    def index(self, key: Hashable) -> int:
        """Find a name or check an index. An integer is always an index."""
        if isinstance(key, int | np.integer) and not isinstance(key, bool):
            if not 0 <= key < self.count:
                raise ModelError(
                    f"no {self.kind} {key}: {self.kind}s are numbered 0 to {self.count - 1}"
                )
            return int(key)
        name = str(key)
        if name in self._positions:
            return self._positions[name]
        if name.isascii() and name.isdigit() and len(name) < 19:
            return self.index(int(name))
        raise ModelError(f"unknown {self.kind} {name!r}{self.hint(name)}")

    def hint(self, name: str) -> str:
        """How a message about an unknown name ends: with the nearest known one, if any."""
        from difflib import get_close_matches

        if not self._given:
            return f": {self.kind}s are numbered 0 to {self.count - 1}"
        if nearest := get_close_matches(name, self._given[:20_000], n=1):
            return f"; did you mean {nearest[0]!r}?"
        more = ", ..." if self.count > 8 else ""
        return f"; the {self.kind}s are {', '.join(map(repr, self._given[:8]))}{more}"
