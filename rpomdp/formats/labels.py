"""A model's names as pictures and pages show them."""

from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Longs


def printable(name: str, most: int) -> str:
    """The name on one line, with no control characters, and cut to ``most`` characters."""
    short = name if len(name) <= most else name[: most - 1] + "…"
    return "".join(c if c.isprintable() else " " for c in short)


def signal_names(model: POMDP, signals: Longs) -> list[str]:
    """The name of each signal's observation, with its visible value if the model has any."""
    seen, visible = model.observation_names, model.visible_names
    pairs = (divmod(signal, model.n_observations) for signal in signals.tolist())
    return [seen[o] if visible is None else f"{seen[o]} at {visible[v]}" for v, o in pairs]
