"""Telling a user's function that draws at random from one that gives a certain outcome."""

import operator
import random
import time
from collections.abc import Callable, Hashable
from typing import Any

from rpomdp.errors import ModelError

_SAMPLE = 5000  # calls that are kept, and also the repeats in all: a few milliseconds' worth
_ROUNDS = 300  # at most; a slip of 1 in 20 in a single call then escapes once in a million times
_SECONDS = 1.0  # after which a slow function is asked no more


class Repeated:
    """A function, with a sample of its answers to ask for again.

    ``read`` turns an answer into a tuple of the one thing that must stay the ``same``, or into
    None if anything may change.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        read: Callable[[Any], Any],
        wanted: str,
        same: Callable[[Any, Any], bool] = operator.eq,
    ) -> None:
        self._name, self._function, self._read, self._wanted = name, function, read, wanted
        self._same = same
        self._sample: list[tuple[tuple[Hashable, ...], Any]] = []
        self._calls, self._skipping, self._random = 0, 0, random.Random(0)

    def ask(self, *arguments: Hashable) -> Any:
        answer = self._function(*arguments)
        if self._skipping:
            self._skipping -= 1
        elif (fixed := self._read(answer)) is not None:
            if len(self._sample) < _SAMPLE:
                self._sample.append((arguments, fixed))
            else:  # gaps that grow with the count keep the sample spread over all calls
                self._sample[int(self._random.random() * _SAMPLE)] = arguments, fixed
                self._skipping = int(self._random.random() * 2 * self._calls / _SAMPLE)
            self._calls += 1 + self._skipping
        return answer

    def check(self) -> None:
        """Raise ``ModelError`` if a call gives another answer than it did."""
        self._random.shuffle(self._sample)
        rounds = min(_SAMPLE // max(len(self._sample), 1), _ROUNDS)
        deadline = time.monotonic() + _SECONDS
        for arguments, fixed in self._sample * rounds:
            again = self._read(answer := self._function(*arguments))
            if again is None or not self._same(again[0], fixed[0]):
                raise ModelError(
                    f"the {self._name} function is random: {self._name}"
                    f"({', '.join(map(repr, arguments))}) gave {fixed[0]!r} and then {answer!r}. "
                    f"It must give {self._wanted}, not a sample"
                )
            if time.monotonic() > deadline:
                return
