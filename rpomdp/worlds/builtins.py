"""The models that can be loaded by name."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rpomdp.model.pomdp import POMDP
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


def _office(name: str, floor_plan: str, noisy: bool) -> POMDP:
    model = office(floor_plan, noisy)
    model.name = name
    return model


BUILTINS: dict[str, Callable[[], POMDP]] = {
    "tiger": _tiger,
    "office-a": partial(_office, "office-a", _OFFICE_A, False),
    "office-a-noisy": partial(_office, "office-a-noisy", _OFFICE_A, True),
    "office-b": partial(_office, "office-b", _OFFICE_B, False),
    "office-b-noisy": partial(_office, "office-b-noisy", _OFFICE_B, True),
}
