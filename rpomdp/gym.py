"""Any model as a Gymnasium environment. Needs the ``gym`` extra."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from rpomdp.analysis import terminal_states
from rpomdp.errors import OptionError, missing_extra
from rpomdp.model import POMDP
from rpomdp_kernels.arrays import Floats

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        missing_extra(__name__, "gym", "gymnasium"), name=error.name
    ) from error

__all__ = ["POMDPEnv"]

_ID = "rpomdp/POMDP-v0"


class POMDPEnv(gymnasium.Env[Any, Any]):
    """Runs a model, given as a ``POMDP``, a path or a built-in's name.

    Actions and observations are the model's indices. Nothing has been observed at the start, so
    ``reset`` returns one extra observation, ``model.n_observations``. Rewards are to be
    maximised: costs are negated. An episode terminates on reaching an absorbing state that pays
    nothing. For a model with fully observed variables, ``info["visible"]`` is their label.

    Attributes:
        model: The model being run.
        state: The hidden state, for debugging; None before the first ``reset``.
    """

    metadata = {"render_modes": ["ansi"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, model: POMDP | str | os.PathLike[str], render_mode: str | None = None
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise OptionError(f"render_mode must be None or 'ansi', not {render_mode!r}")
        if not isinstance(model, POMDP):
            from rpomdp.loading import load

            model = load(model)
        self.model = model
        self.state: int | None = None
        self.render_mode = render_mode
        self.action_space = gymnasium.spaces.Discrete(model.n_actions)
        self.observation_space = gymnasium.spaces.Discrete(model.n_observations + 1)
        self.spec = replace(
            gymnasium.spec(_ID), kwargs={"model": model, "render_mode": render_mode}
        )
        self._terminal = np.zeros(model.n_states, bool)
        self._terminal[terminal_states(model)] = True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        """Draw a state from the start belief, or from ``options["start"]``: a belief or a state."""
        super().reset(seed=seed)
        start = (options or {}).get("start")
        self.state = self._draw(self.model.start if start is None else self.model.belief(start))
        return self.model.n_observations, self._info()

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        """Take an action, given by index or name."""
        model, dynamics = self.model, self.model.dynamics
        state = self._current()
        a = model.action_index(action)
        row = a * model.n_states + state
        first, end = dynamics.row_start[row : row + 2]
        move = first + self._draw(dynamics.probability[first:end])
        first, end = dynamics.sensor_start[dynamics.sensor[move] :][:2]
        observation = int(dynamics.observation[first + self._draw(dynamics.likelihood[first:end])])
        self.state = int(dynamics.target[move])
        reward = model.sign * float(model.rewards[a, state])
        return observation, reward, bool(self._terminal[self.state]), False, self._info()

    def render(self) -> Any:
        """The hidden state's name, if ``render_mode`` is ``"ansi"``."""
        return self.model.state_names[self._current()] if self.render_mode else None

    def _current(self) -> int:
        if self.state is None:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        return self.state

    def _draw(self, probabilities: Floats) -> int:
        totals = probabilities.cumsum()
        return int(totals.searchsorted(self.np_random.random() * totals[-1], side="right"))

    def _info(self) -> dict[str, Any]:
        visible = self.model.visible
        return {} if visible is None else {"visible": int(visible[self._current()])}


if _ID not in gymnasium.registry:
    gymnasium.register(_ID, entry_point="rpomdp.gym:POMDPEnv")
