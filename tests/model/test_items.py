"""What a user's functions and items may be, and what the world may say at the end of a run."""

import itertools
import pickle
import random
from collections import namedtuple
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

import numpy as np
import pytest

import rpomdp
from rpomdp.errors import ImpossibleObservationError, ModelError


def still(states, **changes):
    given = {
        "states": states, "actions": ["wait"], "observations": states, "discount": 0.5,
        "transition": lambda s, a: s, "observation": lambda a, s: s, "reward": lambda s, a: 1,
    }  # fmt: skip
    return rpomdp.from_functions(**(given | changes))


@pytest.mark.parametrize("size", [3, 6000])
@pytest.mark.parametrize("kind", ["transition", "observation", "reward"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_function_that_samples_is_refused(size, kind, wrapped):
    coin = random.Random(4)

    def sampler(*_):
        outcome = int(coin.random() < 0.05)
        return {outcome: 1.0} if wrapped and kind != "reward" else outcome

    with pytest.raises(ModelError, match=f"the {kind} function is random"):
        still(range(size), **{kind: sampler})


def test_probabilities_that_were_estimated_are_taken_as_given():
    shares = itertools.cycle([0.4, 0.5, 0.6])
    model = still(range(2), transition=lambda s, a: {0: (p := next(shares)), 1: 1 - p})
    assert model.transition_matrix(0)[0, 0] == 0.4


Cell = namedtuple("Cell", "x y")
Side = Enum("Side", "LEFT RIGHT")


@dataclass(frozen=True)
class Door:
    number: int


@dataclass(frozen=True)
class Key:
    number: int


@pytest.mark.parametrize(
    ("item", "equal"),
    [
        ((2, 5), (np.int64(2), np.uint8(5))),
        ((np.int32(2), np.str_("up")), (2, "up")),
        ((2, (True, -0.5)), (2.0, (np.True_, Fraction(-1, 2)))),
        (Cell(2, 5), (2, 5)),
        ((2, 5), Cell(np.int64(2), 5)),
        (frozenset([0, 8]), frozenset([8, 0])),
        (Door(2), Door(np.int64(2))),
        ((Side.LEFT, 2), (Side.LEFT, np.int64(2))),
        (7.0, np.int64(7)),
    ],
)
def test_equal_items_are_the_same_item(item, equal):
    model = still(["other", Key(2), item, (9, 9)])
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert copy.observation_index(equal) == copy.belief(equal).argmax() == 2
        for unknown in ((2, 6), Key(3), Door(9)):
            with pytest.raises(ModelError, match="unknown state"):
                copy.state_index(unknown)


def test_a_saved_agent_takes_equal_items(tmp_path):
    rpomdp.plan(still([(3, 4), (4, 3)]), threads=1).save(tmp_path / "plan.npz")
    agent = rpomdp.load_solution(tmp_path / "plan.npz").agent()
    agent.observe("wait", tuple(np.array([4, 3])))
    assert agent.belief.tolist() == [0, 1]


def test_a_tuple_of_chances_is_still_a_belief():
    assert still([(0, 1), (1, 0)]).belief((1.0, 0.0)).tolist() == [1, 0]


def corridor(visible, trap):
    """Walking from the hall may reach the exit, where a bell rings."""
    ahead = {"porch": "hall", "hall": {"hall": 0.5, "exit": 0.5}, "pit": "pit"}
    return rpomdp.from_functions(
        states=["pit"] * trap + ["porch", "hall", "exit"], actions=["walk", "dive"],
        observations=["dark", "echo", "bell"], visible=visible,
        transition=lambda s, a: "pit" if trap and a == "dive" else ahead[s],
        observation=lambda a, s: "bell" if s == "exit" else "echo", reward=lambda s, a: 1,
        values="cost", discount=1, start="porch", terminal=["exit"], must_terminate=True,
    )  # fmt: skip


@pytest.mark.parametrize("trap", [False, True])
@pytest.mark.parametrize(
    ("visible", "reading", "last"),
    [(None, "bell", None), (str, "bell", "exit"), (str, "echo", "exit"), (str, "gong", "terminal")],
)
def test_what_a_terminal_state_really_gives_ends_the_run(trap, visible, reading, last):
    model, first = corridor(visible, trap), visible and "hall"
    agent = rpomdp.plan(model, threads=1).agent()
    with pytest.raises((ImpossibleObservationError, ModelError)):  # the exit is still out of reach
        agent.observe("walk", reading, visible=last)
    agent.observe("walk", "echo", visible=first)
    with pytest.raises(ModelError, match="unknown observation"):
        agent.observe("walk", "ecko", visible=first)
    agent.observe("walk", reading, visible=last)
    found = rpomdp.track(model, [("walk", "echo", first), ("walk", reading, last)])
    assert agent.belief[-1] == found.beliefs[-1, -1] == 1 and agent.steps == 2
    assert found.likelihoods.tolist() == [1, 0.5]


def test_a_terminal_state_with_a_row_of_its_own_gives_nothing_else():
    moves, sights = [[[0, 1], [0, 1]]], [[[1, 0, 0], [0, 1, 0]]]
    model = rpomdp.POMDP(moves, sights, [[1, 0]], 0.9, 0, terminal=[1])
    with pytest.raises(ImpossibleObservationError):
        model.update_belief(model.start, 0, 2)
