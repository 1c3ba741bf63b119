import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

from rpomdp.errors import BeliefError, ImpossibleObservationError, ModelError, ModelWarning
from rpomdp.model.pomdp import POMDP, from_dynamics
from rpomdp.testing import check_belief_update, check_model, models
from rpomdp.worlds.builtins import BUILTINS
from tests import reference


def parts(**changes):
    return {
        "transitions": np.array([[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]]),
        "observations": np.array([[[1, 0, 0], [0.25, 0.75, 0]], [[1, 0, 0], [0, 0.5, 0.5]]]),
        "rewards": np.array([[1.0, 0], [-2, -2]]),
        "discount": 0.9,
        "state_names": ["working", "broken"],
        "action_names": ["run", "repair"],
        "observation_names": ["quiet", "rattle", "smoke"],
    } | changes


def machine(**changes):
    return POMDP(**parts(**changes))


def edited(key, index, value):
    array = parts()[key]
    array[index] = value
    return {key: array}


def four_way():
    return np.repeat(parts()["observations"][:, None], 2, axis=1)


def rebuilt(model, **changes):
    dynamics = model.dynamics._replace(**changes)
    return from_dynamics(dynamics, model.n_observations, model.rewards, model.discount)


def test_packing_keeps_each_used_sensor_row_once():
    assert {key: array.tolist() for key, array in machine().dynamics._asdict().items()} == {
        "row_start": [0, 2, 3, 4, 5],
        "target": [0, 1, 1, 0, 0],
        "probability": [0.9, 0.1, 1, 1, 1],
        "sensor": [0, 1, 1, 0, 0],
        "sensor_start": [0, 1, 3],
        "observation": [0, 0, 1],
        "likelihood": [1, 0.25, 0.75],
    }
    assert "".join(array.dtype.char for array in machine().dynamics).replace("q", "l") == "lidilid"


@given(models(visible=None))
def test_random_models_keep_their_numbers_and_follow_bayes_rule(model):
    check_model(model)
    check_belief_update(model, samples=2)
    problem = reference.dense(model)
    again = reference.dense(POMDP(*problem))
    assert np.array_equal(reference.joint(again), reference.joint(problem))


@given(models(previous_state=False, costs=False))
def test_matrices_rebuild_the_model(model):
    actions = range(model.n_actions)
    moves = [model.transition_matrix(a) for a in actions]
    sights = [model.observation_matrix(a) for a in actions]
    assert POMDP(moves, sights, model.rewards, model.discount).difference(model) is None


def test_sparse_input_may_be_mixed_unsorted_and_repeated():
    run = sparse.csr_matrix(([0.1, 0.5, 0.4, 0, 1], [1, 0, 0, 0, 1], [0, 3, 5]))
    model = machine(transitions=[run, [[1, 0], [1, 0]]])
    check_model(model)
    assert model.difference(machine()) is None
    assert run.indices.tolist() == [1, 0, 0, 0, 1]


def test_inputs_are_copied_and_left_alone():
    given = parts(start=np.array([1.0, 0]), **edited("transitions", (0, 0, 0), 0.90005))
    model = POMDP(**given)
    assert given["transitions"][0, 0, 0] == 0.90005
    assert model.dynamics.probability[:2].sum() == pytest.approx(1, abs=1e-15)
    assert not np.shares_memory(model.rewards, given["rewards"])
    assert not np.shares_memory(model.start, given["start"])


def test_rows_a_little_off_give_one_warning():
    changes = edited("transitions", (0, 0, 0), 0.88) | edited("observations", (0, 1, 0), 0.26)
    with pytest.warns(
        ModelWarning, match="action 'run' in state 'working' sum to 0.98 and"
    ) as caught:
        check_model(machine(**changes))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (edited("transitions", (1, 1, 0), 0.9), "'repair' in state 'broken' sum to 0.9, not 1"),
        (edited("transitions", (1, 1, 0), 0), "'repair' in state 'broken' sum to 0,"),
        (edited("transitions", (0, 1), [-1, 2]), "'broken', the entry for state 'working' is neg"),
        (edited("observations", (0, 1, 2), np.nan), "'broken'.* observation 'smoke' is NaN"),
        (edited("observations", (0, 1, 2), np.inf), "is infinite"),
        (edited("rewards", (1, 0), np.nan), "action 'repair' in state 'working' is NaN"),
        ({"transitions": np.zeros((2, 2, 2))}, "sum to 0"),
        ({"transitions": np.eye(2)}, r"transitions have shape \(2, 2\)"),
        ({"transitions": [[[1], [0, 1]]]}, "rectangular"),
        ({"transitions": sparse.eye(2)}, "one matrix for each action"),
        ({"transitions": [sparse.eye(2), sparse.eye(3)]}, r"action 1 have shape \(3, 3\)"),
        ({"observations": np.ones((2, 3, 1))}, r"observations have shape \(2, 3, 1\)"),
        ({"observations": np.ones((2, 2, 0))}, "at least one"),
        ({"rewards": [1, 2]}, r"rewards have shape \(2,\)"),
        ({"rewards": np.ones((2, 2), complex)}, "real numbers"),
        ({"discount": 1.01}, "from 0 to 1"),
        ({"discount": np.nan}, "from 0 to 1"),
        ({"discount": None}, "from 0 to 1"),
        ({"start": [0, 0]}, "start probabilities sum to 0"),
        ({"start": [1]}, "has 2 states"),
        ({"values": "profit"}, "'reward' or 'cost'"),
        ({"state_names": ["a", "a"]}, "duplicate state name 'a'"),
        ({"action_names": ["a"]}, "1 action names were given for 2"),
        ({"action_names": "ab"}, "list of names"),
        ({"visible": [1, 1]}, "no state has the visible label 0"),
        ({"visible": [0, 0.5]}, "state 'broken' is 0.5"),
        ({"visible": [0]}, "one label for each"),
        ({"visible_names": ["x"]}, "without visible"),
    ],
)
def test_bad_input_names_the_cause_and_place(changes, message):
    with pytest.raises(ModelError, match=message):
        machine(**changes)


def test_observations_may_depend_on_the_previous_state():
    sights = four_way()
    sights[0, 1, 0] = np.nan  # A broken machine never starts working by itself.
    assert not machine(observations=sights).observations_depend_on_previous_state
    sights[0, 0, 1] = [0, 0, 1]
    model = machine(observations=sights)
    assert model.observations_depend_on_previous_state
    assert model.update_belief(model.start, "run", "smoke").tolist() == [0, 1]
    with pytest.raises(ModelError, match="previous state"):
        model.observation_matrix("run")
    sights[0, 0, 1] = 0
    with pytest.raises(ModelError, match="'run' from state 'working' to state 'broken' sum to 0"):
        machine(observations=sights)


def test_unreached_states_emit_observation_zero():
    assert machine().observation_matrix("repair").toarray().tolist() == [[1, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"row_start": [0, 2, 3, 5]}, "target must rise|rows, not one for each"),
        ({"row_start": [0, 3, 2, 4, 5]}, "row_start must rise"),
        ({"row_start": [0.0, 2, 3, 4, 5]}, "integers"),
        ({"target": [0, 2, 1, 0, 0]}, "target holds an index outside 0 to 1"),
        ({"target": [0, 2**32 + 1, 1, 0, 0]}, "outside"),
        ({"target": [1, 0, 1, 0, 0]}, "target must rise"),
        ({"probability": [1.0]}, "differ in shape"),
        ({"sensor": [0, 1, 1, 0, -1]}, "sensor holds"),
        ({"sensor": [0, 1]}, "2 entries for 5"),
        ({"observation": [0, 0, 3]}, "observation holds"),
        ({"likelihood": [1, 0.25, 0.5]}, "sum to 0.75"),
    ],
)
def test_packed_arrays_are_not_trusted(changes, message):
    with pytest.raises(ModelError, match=message):
        rebuilt(machine(), **changes)


def test_packed_arrays_lose_their_zeros():
    model = rebuilt(machine(), probability=[1, 0, 1, 1, 1], likelihood=[1, 1, 0])
    check_model(model)
    assert model.dynamics.target.tolist() == [0, 1, 0, 0]
    assert model.dynamics.sensor_start.tolist() == [0, 1]


def test_names_and_indices():
    model = machine(visible=[1, 0], visible_names=["red", "green"])
    assert [model.state_index(key) for key in ("broken", 1, np.int32(1), "1")] == [1] * 4
    assert model.visible_index("green") == 1
    assert machine(state_names=["1", "0"]).state_index("1") == 0
    assert machine(state_names=None).state_names == ("0", "1")
    with pytest.raises(ModelError, match="did you mean 'repair'"):
        model.action_index("repiar")
    with pytest.raises(ModelError, match="numbered 0 to 2"):
        model.observation_index(-1)
    with pytest.raises(ModelError, match="no fully observed"):
        machine().visible_index(0)


@pytest.mark.parametrize("given", ["broken", 1, {"broken": 1}, [0, 1], (0, 1.00001)])
def test_forms_of_belief(given):
    assert machine().belief(given).tolist() == [0, 1]


@pytest.mark.parametrize("given", ["brokn", 2, {}, [1], [1, 1], [2, -1], [np.nan, 1], None, 0.5])
def test_bad_beliefs(given):
    with pytest.raises(BeliefError):
        machine().belief(given)


def test_belief_update():
    tiger = BUILTINS["tiger"]()
    assert tiger.update_belief([0.5, 0.5], "listen", "tiger-left") == pytest.approx([0.85, 0.15])
    with pytest.raises(ImpossibleObservationError, match=r"'smoke'.*'run'"):
        machine().update_belief("working", "run", "smoke")
    seen = machine(visible=[0, 1]).update_belief("working", "run", "quiet", visible=1)
    assert seen.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"discount": 0.8}, "discount 0.9 against 0.8"),
        ({"values": "cost"}, "rewards against costs"),
        ({"visible": [0, 1]}, "fully observed"),
        ({"observations": np.ones((2, 2, 1)), "observation_names": None}, "3 observations"),
        (edited("rewards", (0, 1), 1e-9), "reward of action 'run' in state 'broken'"),
        (edited("transitions", (1, 1), [0.5, 0.5]), "of action 'repair' in state 'broken'"),
        (edited("transitions", (0, 0), [0.8, 0.2]), "of action 'run' in state 'working'"),
        (edited("observations", (1, 0), [0, 1, 0]), "observations after action 'repair'"),
    ],
)
def test_differences_are_named(changes, words):
    assert words in machine().difference(machine(**changes))


def test_names_start_rounding_and_sensor_numbering_are_no_difference():
    model = machine()
    twin = machine(state_names=None, start=0, rewards=model.rewards * (1 + 1e-12))
    assert model.difference(twin) is None
    swapped = rebuilt(
        model,
        sensor=1 - model.dynamics.sensor,
        sensor_start=[0, 2, 3],
        observation=[0, 1, 0],
        likelihood=[0.25, 0.75, 1],
    )
    assert model.difference(swapped) is None


def test_with_discount_repr_and_pickle():
    model = machine(values="cost", name="mill")
    other = model.with_discount(0.5)
    assert (model.discount, model.discount_overridden) == (0.9, False)
    assert (other.discount, other.discount_overridden, other.sign) == (0.5, True, -1)
    assert other.dynamics is model.dynamics
    assert repr(other) == "<POMDP 'mill': 2 states, 2 actions, 3 observations, discount 0.5, costs>"
    assert pickle.loads(pickle.dumps(other)).difference(other) is None


def test_a_large_model_stays_sparse():
    n = 250_000
    ring = sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    parity = sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) % 2)))
    model = POMDP([ring], [parity], np.zeros((1, n)), 0.9)
    assert len(model.dynamics.likelihood) == 2
    assert model.update_belief(n - 1, 0, 0)[0] == 1


def test_dense_models_need_neither_scipy_nor_numba():
    code = (
        "import sys; from rpomdp.worlds.builtins import BUILTINS;"
        "[make() for make in BUILTINS.values()];"
        "print({'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def three_of_each(**names):
    return POMDP([np.eye(3)] * 3, [np.eye(3)] * 3, np.eye(3), 0.5, visible=[0, 1, 2], **names)


@pytest.mark.parametrize("kind", ["state", "action", "observation", "visible"])
@pytest.mark.parametrize("listed", [list, iter, np.array])
def test_an_integer_is_a_name_only_where_it_can_be_no_index(kind, listed):
    with pytest.warns(ModelWarning, match=f"integer {kind}.*pass the string '2'"):
        model = three_of_each(**{f"{kind}_names": listed([2, -1, 7])})
    index = getattr(model, f"{kind}_index")
    assert [index(key) for key in ("2", 2, -1, np.int64(7))] == [0, 2, 1, 2]
    with pytest.raises(ModelError, match="numbered 0 to 2"):
        index(3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [range(3), [0, "x", 2], ["2", "1", "0"], [True, False, None]])
def test_names_that_are_not_integers_out_of_place_get_no_warning(names):
    three_of_each(state_names=names)


def test_a_belief_may_not_mix_integer_names_with_indices():
    with pytest.warns(ModelWarning):
        model = three_of_each(state_names=[1, 2, 3])
    assert model.belief({"1": 0.5, 3: 0.5}).tolist() == [0.5, 0, 0.5]
    with pytest.raises(BeliefError, match="as strings, such as '1'"):
        model.belief({1: 0.5, 3: 0.5})
