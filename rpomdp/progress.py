"""What a solver reports as it goes."""

from typing import NamedTuple


class Progress(NamedTuple):
    """One moment of a run. A figure that is not known, or not proved, is None."""

    seconds: float
    iterations: int
    vectors: int
    residual: float | None
    lower: float | None
    upper: float | None
