import tracemalloc

import numpy as np
import pytest

from rpomdp.errors import ModelWarning
from tests.formats.samples import MACHINE, PREAMBLE, joint, machine

pytestmark = pytest.mark.filterwarnings("error")

TABLES = "T: * identity\nO: * uniform\n"


def test_the_sample_is_the_model_it_describes(read):
    model = read(MACHINE)
    assert model.difference(machine()) is None
    assert model.start.tolist() == [0.5, 0.25, 0.25]
    assert (model.name, model.state_names) == ("model", ("new", "worn", "café"))
    assert model.visible is None


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" ", "\t"),
        (" : ", ":"),
        ("0.", "."),
        ("0.1", "1e-1"),
        ("* 2", "*+2."),
        ("* 2", "* + 2"),
        ("-1.5", "- 1.5"),
        ("-1.5", ": -\n\t1.5"),
        ("* : * -1.5", "* - 1.5 - 1.5"),
        ("* : * -1.5", "* : - 1.5 - 1.5"),
        ("0.6 0.4", "+ .6 + .4"),
        ("0.5 0.25 0.25", "+ 0.5 0.25 + 0.25"),
        ("discount: 0.9", "discount: + 0.9"),
        ("reward", "Rewards"),
        ("values: reward\n", ""),
        ("discount: 0.9", "DISCOUNT :\n0.9"),
        ("T:", "t :"),
        ("new 1.0", "new : 1.0"),
        ("new 1.0", "0 : 1"),
        ("* 2", "* : 2"),
        (": new 1.0", "1 0 0"),
        (": new 1.0", ": 1 0 0"),
        ("T: run", "T: run:"),
        ("T: run", "T: 0"),
        ("T: run", "T: run : * : * 0.3\nT: run"),
        ("T: mend", "T: mend uniform\nT: mend : * : * 0\nT: mend"),
        ("T: mend", "T: * : café : café 1\nT: 1 : 2 : 2 0\nT: mend"),
        ("R: run : new : * : * 2", "R: run : new : * 2 2"),
        ("R: run : new : * : * 2", "R: run : new\n2 2\n2 2\n2 2"),
        ("R: mend : * : * : *", "R: mend : * : worn : loud 9\nR: mend : * : new : *"),
        ("  # mostly new\n", " "),
        ("-1.5\n", "-1.5"),
    ],
)
def test_other_spellings_of_the_same_model(read, old, new):
    assert old in MACHINE
    assert read(MACHINE.replace(old, new)).difference(machine()) is None


def test_the_preamble_comes_in_any_order_and_on_one_line(read):
    shuffled = " ".join(reversed(PREAMBLE.splitlines())) + " "
    assert read(MACHINE.replace(PREAMBLE, shuffled)).difference(machine()) is None


@pytest.mark.parametrize(
    ("line", "weights"),
    [
        ("", [1, 1, 1]),
        ("start: uniform", [1, 1, 1]),
        ("start: worn", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: 0 1 0", [0, 1, 0]),
        ("start: new café", [1, 0, 1]),
        ("start: new worn café", [1, 1, 1]),
        ("start include: 0 worn", [1, 1, 0]),
        ("Start  Exclude : new", [0, 1, 1]),
        ("start: include worn", [0, 1, 0]),
    ],
)
def test_start_and_reset(read, line, weights):
    model = read(f"{PREAMBLE}{line}\n{TABLES}T: mend : worn reset")
    expected = np.divide(weights, sum(weights))
    assert model.start == pytest.approx(expected)
    assert joint(model)[1, 1].sum(axis=1) == pytest.approx(expected)


def test_rewards_are_expected_over_end_state_and_observation(read):
    model = read(MACHINE + "R: run : new\n1 2\n3 4\n5 6\nR: * : * : café : loud 10")
    table = np.array(np.broadcast_to(machine().rewards[:, :, None, None], (2, 3, 3, 2)))
    table[0, 0] = [[1, 2], [3, 4], [5, 6]]
    table[:, :, 2, 1] = 10
    assert model.rewards == pytest.approx((joint(machine()) * table).sum(axis=(2, 3)))


def test_costs_stay_costs(read):
    model = read(MACHINE.replace("reward", "cost"))
    assert model.values == "cost"
    assert np.array_equal(model.rewards, machine().rewards)


def test_names_may_look_like_keys_or_numbers(read):
    model = read(
        "discount: 1 states: start T R actions: 2 1 observations: O uniform x\n"
        "start: T\nT: * identity O: * identity R: 2 : R : * : x 5\nR: 1 : T : T : uniform 7"
    )
    assert model.start.tolist() == [0, 1, 0]
    assert model.rewards.tolist() == [[0, 0, 5], [0, 7, 0]]


KEYWORDS = (
    "start discount values states actions observations uniform identity reset include T R inf"
)


@pytest.mark.parametrize("case", [str, str.title, str.upper])
@pytest.mark.parametrize("keyword", KEYWORDS.split())
def test_a_keyword_at_the_head_of_a_line_may_be_a_name(read, keyword, case):
    word = case(keyword)
    names = f"\n home\n {word} away\n"
    model = read(
        f"discount: 0.5\nstates:{names}actions:{names}observations:{names}T: * identity\n"
        f"T: {word} : {word}\n0 1 0\nO: * identity\nR: {word} : {word} : {word} : {word} 3"
    )
    assert model.state_names == model.action_names == ("home", word, "away")
    assert model.observation_names == model.state_names
    assert model.rewards[1, 1] == model.rewards.sum() == 3


def test_a_name_that_could_be_a_start_without_its_colon_gets_a_warning(read):
    with pytest.warns(ModelWarning, match="line 6: 'Start' is read as one of the observations"):
        assert read(f"{PREAMBLE}Start worn\n{TABLES}").n_observations == 4


def test_a_sign_may_be_a_name(read):
    model = read(
        "discount: 0.5 states: a actions: b observations: + -\nT: * identity\n"
        "O: b : a : + 0.25\nO: b : a : - 0.75\nR: b : a : a : - - 4\nR: b : a : a : + 4"
    )
    assert model.rewards.tolist() == [[-2]]


@pytest.mark.parametrize(
    ("rewards", "averaged"),
    [
        ("", False),
        ("R: run : new : worn : * 9", True),
        ("R: mend : new : * : loud 9", True),
        ("R: run : worn : new : * 9", False),  # cannot happen
        ("R: mend : * : new : * 9", False),  # is sure to happen
        ("R: run : new\n.1 .1\n.1 .1\n.1 .1", False),
    ],
)
def test_rewards_count_as_averaged_only_where_possible_outcomes_differ(read, rewards, averaged):
    assert read(MACHINE + rewards, discount=0.5).rewards_averaged is averaged


def test_a_file_without_observations_is_an_mdp(read):
    model = read(
        "discount: 0.5 states: a b actions: 3\nT: * uniform\n"
        "R: 0 : a : b 4\nR: 1 : b 2 6\nR: 2\n1 3\n5 7"
    )
    assert model.visible.tolist() == [0, 1]
    assert model.visible_names == model.observation_names == ("a", "b")
    assert np.array_equal(joint(model)[0, 0], np.eye(2) / 2)
    assert model.rewards.tolist() == [[2, 0], [0, 4], [2, 6]]


def test_rows_near_one_are_renormalised_in_silence(read):
    model = read(MACHINE.replace("0.7 0.2 0.1", "0.33333 0.33333 0.33333"))
    assert joint(model)[0, 0].sum() == pytest.approx(1, abs=1e-14)


def test_rows_further_off_get_one_warning(read):
    text = MACHINE.replace("0.0 0.6 0.4", "0.33 0.33 0.33").replace("0.2 0.8", "0.2 0.78")
    with pytest.warns(ModelWarning, match=r"line 9: .*'run' in state 'worn' sum to 0.99") as caught:
        model = read(text)
    assert len(caught) == 1
    assert joint(model).sum(axis=(2, 3)) == pytest.approx(np.ones((2, 3)), abs=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("0.0 0.6 0.4", "0.0 0.6 0.3", ["line 9", "action 'run' in state 'worn'", "sum to 0.9"]),
        ("0.2 0.8", "0.2 0.9", ["line 15", "observation probabilities", "'café'", "1.1"]),
        ("0.0 0.6 0.4", "-0.1 0.7 0.4", ["line 9", "-0.1 is negative", "'worn'"]),
        ("new 1.0", "new -1", ["line 11", "negative", "'mend'"]),
        ("0.6 0.4\n0.0", "nan 0.4\n0.0", ["line 9", "NaN", "'worn', next state 'worn'"]),
        ("* 2", "* 1e999", ["line 16", "infinite"]),
        ("* 2", "* -inf", ["line 16", "infinite"]),
        ("* 2", "* - -2", ["line 16", "'-' is not a number"]),
        ("new 1.0", "new - 1", ["line 11", "-1 is negative"]),
        ("start:", "start", ["line 6", "colon is missing after 'start'"]),
        ("start: 0.5 0.25 0.25", "start worn", ["line 6", "colon is missing after 'start'"]),
        ("start: 0.5 0.25 0.25", "Start uniform", ["line 6", "colon is missing"]),
        ("observations:", "observations", ["line 5", "colon is missing"]),
        ("* 2", "* 2_0", ["'2_0' is not a number"]),
        ("* 2", "*", ["line 16", "0 numbers"]),
        ("* : * 2", "* : 1", ["line 16", "0 numbers"]),
        ("0.0 0.6 0.4", "0.6 0.4", ["line 7", "8 numbers, but needs 9", "line 9 has 2"]),
        ("new 1.0", "new 1.0 0", ["line 11", "2 numbers, but needs 1"]),
        ("0.7 0.2 0.1", "0,7 0,2 0,1", ["line 8", "decimal comma"]),
        ("0.7 0.2 0.1", "0.7, 0.2, 0.1", ["line 8", "white space"]),
        ("discount: 0.9", "discount: 0,9", ["line 1", "decimal comma"]),
        ("0.5 0.25 0.25", "0,5 0,25 0,25", ["line 6", "decimal comma"]),
        ("discount: 0.9", "discount: 95", ["line 1", "from 0 to 1"]),
        ("discount: 0.9", "discount:", ["line 1", "0 numbers"]),
        ("discount: 0.9", "", ["--discount"]),
        ("discount:", "discount", ["line 1", "colon is missing"]),
        ("actions:", "actions", ["line 4", "colon is missing after 'actions'"]),
        ("R: run : new", "R: run new", ["line 16", "colon is missing before 'new'"]),
        ("R: run : new", "R: run : : new", ["line 16", "name is missing"]),
        ("0.5 0.25 0.25", "0 0 0", ["line 6", "sum to 0"]),
        ("0.5 0.25 0.25", "1.5 -0.5 0", ["line 6", "'worn'", "negative"]),
        ("0.5 0.25 0.25", "0 1", ["2 numbers for 3 states", "start include:"]),
        ("0.5 0.25 0.25", "wron", ["line 6", "did you mean 'worn'?"]),
        ("start: 0.5 0.25 0.25", "start exclude: *", ["every state"]),
        ("T: mend", "T: Mend", ["line 11", "unknown action 'Mend'", "'mend'?"]),
        ("T: mend", "T: 2", ["line 11", "numbered 0 to 1"]),
        ("T: mend : * : new 1.0", "", ["no 'T:' entry", "'mend' in state 'new'"]),
        ("observations:", "obersvations:", ["line 5", "did you mean 'observations'?"]),
        ("values: reward", "costs: 1 1", ["line 2", "'costs:'", "dialect"]),
        ("O: *", "OO: *", ["line 12", "did you mean 'O'?"]),
        ("values: reward", "values: rewrad", ["line 2", "'reward'?"]),
        ("values: reward", "discount: 0.8", ["line 2", "already given on line 1"]),
        ("observations: quiet loud", "", ["line 12", "'observations:'"]),
        ("actions: run mend", "", ["'actions:' is missing"]),
        ("worn café", "worn new", ["line 3", "duplicate state name 'new'"]),
        ("new worn café", "0", ["line 3", "above 0"]),
        ("new worn café", "2.5", ["line 3", "whole number"]),
        ("new worn café", "99999999999", ["line 3", "limit"]),
        ("new worn café", "9" * 5000, ["line 3", "limit"]),
        ("new worn café\nactions: run mend", "9999999\nactions: 999", ["pairs", "limit"]),
        ("R: mend : * : * : * -1.5", "O: mend identity", ["line 18", "square"]),
        ("R: mend : * : * : * -1.5", "R: mend : * uniform", ["line 18", "cannot follow"]),
        ("R: mend : * : * : * -1.5", "R: mend 3", ["line 18", "1 field", "2 to 4"]),
        ("new 1.0", "new : loud 1.0", ["line 11", "4 fields"]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_broken_file_is_told_what_to_mend(refused, old, new, parts):
    assert old in MACHINE
    refused(MACHINE.replace(old, new, 1), *parts)


def test_start_may_not_change_after_a_reset(refused):
    refused(f"{PREAMBLE}{TABLES}T: run : new reset\nstart: worn", "line 9", "before any 'reset'")


def test_wildcards_on_a_large_model_build_no_dense_table(read):
    text = (
        "discount: 0.9 states: 100000 actions: 2 observations: 50000\n"
        "T: * : * : * 0\nT: * identity\nT: 1 : * : * 0\nT: 1 : * : 7 1\n"
        "O: * : * : * 0\nO: * : * : 3 1\nR: * : * : * : * -1\nR: 1 : 5 : 7 : 3 9\n"
    )
    tracemalloc.start()
    try:
        model = read(text)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    assert len(model.dynamics.target) == 200_000
    assert np.argwhere(model.rewards != -1).tolist() == [[1, 5]]
    assert model.rewards[1, 5] == 9
