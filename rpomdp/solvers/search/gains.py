"""What some kind of work has gained so far."""

import bisect
import math

_SLOWING = 0.6  # of what one doubling of the work gained, that the next gains


class Gains:
    def __init__(self) -> None:
        self._work, self._gain = [0], [0.0]

    @property
    def work(self) -> int:
        return self._work[-1]

    def add(self, work: int, gain: float) -> None:
        self._work.append(self.work + max(work, 1))
        self._gain.append(self._gain[-1] + float(gain))

    def of_last_doubling(self) -> float:
        """The gain from the later half of the work. A step that straddles it counts in part."""
        if (k := bisect.bisect_left(self._work, self.work / 2)) == 0:
            return 0.0
        part = (self._work[k] - self.work / 2) / (self._work[k] - self._work[k - 1])
        return self._gain[-1] - self._gain[k] + part * (self._gain[k] - self._gain[k - 1])

    def expected(self, work: float) -> float:
        """The gain from so much more work."""
        return _SLOWING * self.of_last_doubling() * math.log2(1 + work / max(self.work, 1))

    def is_behind(self, other: "Gains", least: float, most: float) -> bool:
        """Whether it has had less than its share of the work of both, which lies within the limits.

        Each kind gains about as much from every doubling of its work. Then the sum of the gains is
        largest if the work is shared in proportion to those amounts.
        """
        own, rival = (max(gains.of_last_doubling(), 1e-300) for gains in (self, other))
        return self.work < min(max(own / (own + rival), least), most) * (self.work + other.work)
