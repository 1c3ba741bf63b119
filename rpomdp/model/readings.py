"""What may be read on reaching a terminal state, where the model was never told.

Such a state gives the first observation in the model, and with `from_functions` a visible value
of its own. In the world it gives whatever it gives, and that must end a run without an error.
"""

from collections.abc import Hashable
from typing import Protocol

import numpy as np

from rpomdp.common.rows import Indices, entries_of
from rpomdp.model.packing import Axes
from rpomdp_kernels.arrays import Bools, Dynamics, Ints

TERMINAL = "terminal"  # the visible value of terminal states, in a model from functions
FIRST_OBSERVATION = 0


class _Model(Protocol):
    axes: Axes
    dynamics: Dynamics
    visible: Ints | None
    terminal: Bools | None


def possible_ends(
    model: _Model, states: Indices, action: int, observation: Hashable, visible: Hashable | None
) -> Bools | None:
    """The terminal states that could explain a reading that nothing else does, if there are any."""
    if model.terminal is None:
        return None
    dynamics, axes = model.dynamics, model.axes
    moves, _ = entries_of(dynamics.row_start, action * axes.states.count + states.astype(np.int64))
    reached, sensor = dynamics.target[moves], dynamics.sensor[moves]
    first, end = dynamics.sensor_start[sensor], dynamics.sensor_start[sensor + 1]
    untold = (end - first == 1) & (dynamics.observation[first] == FIRST_OBSERVATION)
    fits, sure = untold & model.terminal[reached], bool(model.terminal[reached].all())
    if visible is not None:
        if model.visible is None or axes.visible is None:
            return None
        labels, label = model.visible[reached], axes.visible.find(visible)
        fits &= (labels == label) | (labels == axes.visible.find(TERMINAL))
        sure |= bool(model.terminal[reached[labels == label]].all())
    # A reading that the model does not list is more likely a slip, unless the run must be over.
    if not fits.any() or (axes.observations.find(observation) is None and not sure):
        return None
    ends = np.zeros(axes.states.count, bool)
    ends[reached[fits]] = True
    return ends
