import pytest

from rpomdp.errors import ModelError, ModelWarning
from rpomdp.model.functions import from_functions
from rpomdp.testing import check_model
from rpomdp.worlds.builtins import BUILTINS


def walk(**changes):
    given = {
        "states": [(x, lit) for x in range(3) for lit in (False, True)],
        "actions": ["step", "wait"],
        "observations": ["dark", "light"],
        "transition": lambda s, a: {((s[0] + 1) % 3, s[1]): 0.8, s: 0.2} if a == "step" else s,
        "observation": lambda a, s: "light" if s[1] else "dark",
        "reward": lambda s, a: s[0],
        "discount": 0.9,
    }
    return from_functions(**(given | changes))


def test_tiger():
    even = {"left": 0.5, "right": 0.5}
    model = from_functions(
        states={"right", "left"},
        actions=["listen", "left", "right"],
        observations=even,
        transition=lambda s, a: s if a == "listen" else even,
        observation=lambda a, s: dict.fromkeys(even, 0.15) | {s: 0.85} if a == "listen" else even,
        reward=lambda s, a: -1 if a == "listen" else -100 if a == s else 10,
        discount=0.95,
    )
    assert model.difference(BUILTINS["tiger"]()) is None
    assert model.state_names == ("left", "right")


def test_states_may_be_tuples():
    model = walk(start=(1, True), visible=lambda s: f"x={s[0]}", values="cost")
    check_model(model)
    assert model.start.argmax() == model.state_index((1, True)) == 3
    assert model.update_belief((1, True), "step", "light") == pytest.approx([0, 0, 0, 0.2, 0, 0.8])
    assert model.visible.tolist() == [0, 0, 1, 1, 2, 2]
    assert model.visible_names == ("x=0", "x=1", "x=2")


@pytest.mark.filterwarnings("ignore:the integer states differ")
def test_whole_numbers_are_states_not_indices():
    model = walk(
        states=[5, 0],
        transition=lambda s, a: {0: 1, -1: 0},
        observation=lambda a, s: "dark",
        reward=lambda s, a: s,
        start=0,
    )
    assert model.start.tolist() == [0, 1]
    assert set(model.dynamics.target) == {1}


def test_observations_of_the_previous_state():
    model = walk(
        observation=lambda s, a, after: "dark" if s == after else "light",
        observations_depend_on_previous_state=True,
    )
    assert model.observations_depend_on_previous_state
    assert model.update_belief(0, "step", "light").argmax() == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transition": lambda s, a: (3, s[1])},
            r"\(\(0, False\), 'step'\) gave the unknown state",
        ),
        ({"transition": lambda s, a: {s: 0.5}}, r"'step' in state '\(0, False\)' sum to 0.5"),
        ({"transition": lambda s, a: {}}, "sum to 0"),
        ({"transition": lambda s, a: [0.5, 0.5]}, "not one state or a dict"),
        ({"observation": lambda a, s: "ligth"}, "did you mean 'light'"),
        ({"observation": lambda a, s: {"dark": -1}}, "action 'step'.* is negative"),
        ({"reward": lambda s, a: None}, r"reward\(\(0, False\), 'step'\) gave None"),
        ({"start": "hall"}, "start gave the unknown state 'hall'"),
        ({"actions": []}, "at least one action"),
        ({"actions": 3}, "list or range"),
        ({"actions": [1, 1.0]}, "duplicate action"),
        ({"states": [[0], [1]]}, "not hashable"),
    ],
)
def test_faults_name_the_call(changes, message):
    with pytest.raises(ModelError, match=message):
        walk(**changes)


def test_a_users_own_exception_says_where_it_arose():
    with pytest.raises(ZeroDivisionError) as caught:
        walk(reward=lambda s, a: 1 / (s[0] - 2))
    assert caught.value.__notes__ == ["while calling reward((2, False), 'step')"]


def test_integer_observations_out_of_place_get_a_warning_that_points_at_the_caller():
    with pytest.warns(ModelWarning, match="1 means observation '2'.* the string '1'") as caught:
        model = walk(observations=[1, 2], observation=lambda a, s: 1 + s[1])
    assert [warning.filename for warning in caught] == [__file__]
    assert [model.observation_index(key) for key in ("1", 1, 2)] == [0, 1, 1]


def test_a_visible_value_that_can_be_no_index_is_a_name():
    with pytest.warns(ModelWarning, match="integer visible values"):
        model = walk(visible=lambda s: 1990 + s[0], start=(0, True))
    belief = model.update_belief(model.start, "step", "light", visible=1991)
    assert belief[model.state_index((1, True))] == 1
