"""What a solver reports as it goes."""

import math
from typing import NamedTuple


class Progress(NamedTuple):
    """One moment of a run. A figure that is not known, or not proved, is None."""

    seconds: float
    iterations: int
    vectors: int
    residual: float | None
    lower: float | None
    upper: float | None


class Margins(NamedTuple):
    """Where the start belief's optimal value lies, relative to a solution's own value ``v``.

    Costs are negated. It is from ``v + below`` to ``v + above``, give or take ``relative * |v|``.
    """

    below: float = -math.inf
    above: float = math.inf
    relative: float = 0.0


class Summary(NamedTuple):
    """How a run ended. The last of its history holds the figures of its result."""

    status: str
    method: str
    lps: dict[str, int]
    history: tuple[Progress, ...]
    advice: str | None = None
    margins: Margins = Margins()
    radius: int | None = None
    known_start: bool = False  # whether a plan's bounds are for start states told to the agent
