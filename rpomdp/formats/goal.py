"""What is asked of a model whose file has labels and no objective."""

from typing import NamedTuple

from rpomdp.errors import OptionError


class Goal(NamedTuple):
    """See `rpomdp.load`."""

    reach: str | None = None
    avoid: str | None = None
    within: str | None = None
    cost: bool = False
    reward_model: str | None = None

    def check(self) -> None:
        for name in ("reach", "avoid", "within", "reward_model"):
            if not isinstance(given := getattr(self, name), str | None):
                raise OptionError(f"{name} must be a name from the file, not {given!r}")
        if self.reach is None and (self.avoid is not None or self.within is not None):
            raise OptionError("avoid and within are conditions on reaching a goal; give reach too")

    def flags(self) -> str:
        """As a command line would give it."""
        words = [
            f"--{name.replace('_', '-')}" + ("" if given is True else f" {given}")
            for name, given in self._asdict().items()
            if given not in (None, False)
        ]
        return " ".join(words)
