"""The discount that a file states, or that the user gives in its place."""

from rpomdp.common.figures import plural
from rpomdp.errors import FormatError
from rpomdp.formats.words import read_numbers


def read_discount(text: str | None, where: str, override: float | None) -> float:
    """The discount to use, given what the file says at ``where``, if anything."""
    if override is not None:
        return override
    if text is None:
        raise FormatError(
            f"{where}: the file gives no discount; add one, or pass --discount "
            "(discount= in Python)"
        )
    numbers = read_numbers(text, lambda _: f"{where}: the discount")
    if len(numbers) != 1:
        raise FormatError(f"{where}: the discount has {plural(len(numbers), 'number')}, not 1")
    if not 0 <= numbers[0] <= 1:
        raise FormatError(f"{where}: the discount must be from 0 to 1, not {numbers[0]:g}")
    return float(numbers[0])
