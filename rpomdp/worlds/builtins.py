"""The models that can be loaded by name."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rpomdp.model.pomdp import POMDP
from rpomdp.worlds.families import FAMILIES
from rpomdp.worlds.offices import office

# The two worlds of Zhang and Liu (1997), reconstructed from the layouts of Cassandra, Kaelbling
# and Kurien (1996).
_OFFICE_A = """
              R
              |
o-o-o-o-o-o-o-o
|   | |       |
o   R o       o
|     |       |
o     o-R     o-o-o-R
|     |       |   |
o     o       o   o
|     |       |   |
o     o   R   o   o
|     |   |   |   |
o     o   o-o-o   o
|     |   |   |   |
o   o-o-o-o   o-o-o
|   |             |
o   o             o
|   |             |
o-o-o-o-o         o-o-G
|       |           |
R       o           o
        |           |
        o           o
        |           |
        o           o
        |           |
      R-o-o-o-o-o-o-o-R
"""

_OFFICE_B = """
    R   R   R           R   R
    |   |   |           |   |
  o-o-o-o-o-o-o-o-o-o-o-o-o-o-o
  | | |       |     |         |
R-o-o-o       o-o-o-o         o-R
  | | |       |     |         |
  o-o-o-o-o-o-o-o-o-o-o-o-o-o-o
    |   |   |           |   |
    G   R   R           R   R
"""


def _tiger() -> POMDP:
    """The tiger problem of Kaelbling, Littman and Cassandra."""
    uniform = np.full((2, 2), 0.5)
    sides = ["tiger-left", "tiger-right"]
    return POMDP(
        transitions=[np.eye(2), uniform, uniform],
        observations=[[[0.85, 0.15], [0.15, 0.85]], uniform, uniform],
        rewards=[[-1, -1], [-100, 10], [10, -100]],
        discount=0.95,
        state_names=sides,
        action_names=["listen", "open-left", "open-right"],
        observation_names=sides,
        name="tiger",
    )


def _named(name: str, make: Callable[..., POMDP], *arguments: object) -> POMDP:
    model = make(*arguments)
    model.name = name
    return model


# The small ones, which need no SciPy, and are the default suite of `rpomdp bench`.
BUILTINS: dict[str, Callable[[], POMDP]] = {
    "tiger": _tiger,
    "office-a": partial(_named, "office-a", office, _OFFICE_A, False),
    "office-a-noisy": partial(_named, "office-a-noisy", office, _OFFICE_A, True),
    "office-b": partial(_named, "office-b", office, _OFFICE_B, False),
    "office-b-noisy": partial(_named, "office-b-noisy", office, _OFFICE_B, True),
}
NAMED = BUILTINS | {name: partial(_named, name, case.make) for name, case in FAMILIES.items()}
