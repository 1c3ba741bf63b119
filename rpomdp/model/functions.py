"""Models written as Python functions over named states."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from rpomdp.common.rows import Rows, starts_of
from rpomdp.errors import ModelError
from rpomdp.model.names import Names
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp_kernels.arrays import Dynamics

# (index, probability) pairs, by rising index.
_Row = tuple[tuple[int, float], ...]


def from_functions(
    *,
    states: Iterable[Hashable],
    actions: Iterable[Hashable],
    observations: Iterable[Hashable],
    transition: Callable[[Any, Any], Any],
    observation: Callable[..., Any],
    reward: Callable[[Any, Any], float],
    discount: float,
    start: Any = None,
    values: str = "reward",
    visible: Callable[[Any], Hashable] | None = None,
    observations_depend_on_previous_state: bool = False,
    name: str | None = None,
) -> POMDP:
    """Build a sparse model by calling functions on every state and action.

    States, actions and observations are any hashable values, and ``str`` of each is its name. A
    *distribution* is a dict from outcome to probability, or one outcome that is certain.

    The functions and ``start`` deal in the items themselves. The finished model reads an integer
    as an index wherever it can be one, so integer items other than their positions get a
    ``ModelWarning``. Ask the model for such an item by its string: ``"1"``.

    Args:
        transition: ``transition(state, action)`` gives the distribution of the next state.
        observation: ``observation(action, next_state)`` gives the distribution of the
            observation. With ``observations_depend_on_previous_state`` it is called as
            ``observation(state, action, next_state)``. Only possible transitions are asked about.
        reward: ``reward(state, action)`` gives the expected reward, or cost.
        start: A distribution over states. Uniform by default.
        visible: ``visible(state)`` gives the part of the state that the agent always sees.
    """
    state_set = _Outcomes("state", states)
    action_set = _Outcomes("action", actions)
    observation_set = _Outcomes("observation", observations)
    moves: list[_Row] = []
    rewards: list[float] = []
    sensor: list[int] = []
    sensors: dict[_Row, int] = {}
    for action in action_set.items:
        asked: dict[tuple[Hashable, ...], int] = {}
        for state in state_set.items:
            call = _Call("reward", state, action)
            rewards.append(call.number(call.run(reward)))
            call = _Call("transition", state, action)
            moves.append(state_set.row(call.run(transition), call))
            previous = (state,) if observations_depend_on_previous_state else ()
            for target, _ in moves[-1]:
                key = (*previous, action, state_set.items[target])
                if key not in asked:
                    call = _Call("observation", *key)
                    row = observation_set.row(call.run(observation), call)
                    asked[key] = sensors.setdefault(row, len(sensors))
                sensor.append(asked[key])

    labels: dict[Hashable, int] = {}
    seen = None
    if visible is not None:
        parts = (_Call("visible", state).run(visible) for state in state_set.items)
        seen = [labels.setdefault(_hashable(part, "visible value"), len(labels)) for part in parts]
    return from_dynamics(
        Dynamics(*_table(moves), np.array(sensor, np.int32), *_table(list(sensors) or [()])),
        len(observation_set.items),
        np.reshape(rewards, (len(action_set.items), -1)),
        discount,
        None if start is None else dict(state_set.row(start, _Call("start"))),
        state_names=state_set.items,
        action_names=action_set.items,
        observation_names=observation_set.items,
        values=values,
        visible=seen,
        visible_names=labels or None,
        name=name,
    )


class _Call:
    """One call of a user's function, kept to say where a fault lies."""

    def __init__(self, function: str, *arguments: Hashable) -> None:
        self.function = function
        self.arguments = arguments

    def __str__(self) -> str:
        listed = ", ".join(map(repr, self.arguments))
        return f"{self.function}({listed})" if listed else self.function

    def run(self, function: Callable[..., Any]) -> Any:
        try:
            return function(*self.arguments)
        except Exception as error:
            error.add_note(f"while calling {self}")
            raise

    def number(self, given: Any) -> float:
        try:
            return float(given)
        except (TypeError, ValueError, OverflowError):
            raise ModelError(f"{self} gave {given!r} where a number is needed") from None


class _Outcomes:
    """A user's states, actions or observations, numbered in the order given."""

    def __init__(self, kind: str, items: Iterable[Hashable]) -> None:
        if isinstance(items, str) or not isinstance(items, Iterable):
            raise ModelError(f"{kind}s must be a list or range of {kind}s, not {items!r}")
        self.kind = kind
        # A set's order changes from run to run, and a saved solution would no longer fit.
        self.items = sorted(items, key=str) if isinstance(items, set | frozenset) else list(items)
        if not self.items:
            raise ModelError(f"a model needs at least one {kind}")
        self.names = Names(kind, len(self.items), self.items)
        self.positions: dict[Hashable, int] = {}
        for index, item in enumerate(self.items):
            if self.positions.setdefault(_hashable(item, kind), index) != index:
                raise ModelError(f"duplicate {kind} {item!r}")

    def row(self, given: Any, call: _Call) -> _Row:
        """Number the outcomes of a distribution, leaving out those of probability zero."""
        pairs = given.items() if isinstance(given, Mapping) else [(given, 1.0)]
        row = []
        for outcome, chance in pairs:
            if (probability := call.number(chance)) == 0:
                continue
            try:
                row.append((self.positions[outcome], probability))
            except TypeError:
                raise ModelError(
                    f"{call} gave {given!r}, not one {self.kind} or a dict of probabilities"
                ) from None
            except KeyError:
                raise ModelError(
                    f"{call} gave the unknown {self.kind} {outcome!r}"
                    f"{self.names.hint(str(outcome))}"
                ) from None
        return tuple(sorted(row))


def _hashable(item: Hashable, kind: str) -> Hashable:
    try:
        hash(item)
    except TypeError:
        raise ModelError(f"the {kind} {item!r} is not hashable; try a tuple") from None
    return item


def _table(rows: list[_Row]) -> Rows:
    return Rows(
        starts_of(np.array([len(row) for row in rows])),
        np.array([index for row in rows for index, _ in row], np.int32),
        np.array([probability for row in rows for _, probability in row], np.float64),
    )
