"""What Storm's own exports hold, and goals and starts at their edges."""

import io
import pickle
import tarfile
import warnings

import numpy as np
import pytest

import rpomdp
from rpomdp import FormatError, ModelWarning, OptionError
from rpomdp.common import limits
from tests.formats.samples import VAULT


def drn(*states, rewards=""):
    """A state is the rest of its line, and then each choice as ``name; target : chance; ...``."""
    lines = ["@type: POMDP", "@reward_models", rewards, "@nr_states", str(len(states)), "@model"]
    for number, (head, *choices) in enumerate(states):
        lines.append(f"state {number} {head}")
        lines += ["action " + choice.replace(";", "\n") for choice in choices]
    return "\n".join(lines)


def value(model):
    plan = rpomdp.plan(model, gap=1e-7, threads=1)
    return pytest.approx((plan.lower + plan.upper) / 2, abs=1e-6)


def doors(one, other, looks="{1}"):
    """Behind which of two doors the prize is cannot be seen, if the two rooms look alike."""
    return drn(
        ("{0} init", "0; 1 : 0.3; 2 : 0.7"),
        ("{1}", f"{one[0]}; 3 : 1", f"{one[1]}; 4 : 1"),
        (looks, f"{other[0]}; 4 : 1", f"{other[1]}; 3 : 1"),
        ("{2} prize", "0; 3 : 1"),
        ("{3} goat", "0; 4 : 1"),
    )


@pytest.mark.parametrize("names", ["01", ["__NOLABEL__"] * 2, ["pull"] * 2])
def test_choices_that_only_their_order_tells_apart_get_a_warning(read, names):
    with pytest.warns(ModelWarning, match="states 1 and 2 .* on trust.*set_build_choice_labels"):
        assert value(read(doors(names, names), reach="prize")) == 0.7


@pytest.mark.parametrize(
    ("text", "chance"),
    [(doors("ab", "ab"), 0.7), (doors("01", "10"), 1), (doors("01", "01", "{4}"), 1)],
)
def test_no_warning_where_order_does_not_matter(read, text, chance):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert value(read(text, reach="prize")) == chance


@pytest.mark.parametrize("name", ["__NOLABEL__", "sink"])
def test_names_do_not_count_where_an_observation_has_one_action(read, name):
    text = drn(
        ("{0} init", "row; 1 : 0.2; 2 : 0.8"),
        ("{1}", f"{name}; 1 : 1"),
        ("{1}", "land; 3 : 1"),
        ("{2} shore",),
    )
    assert value(read(text, reach="shore")) == 0.8


@pytest.mark.parametrize("own", [(), ("__NOLABEL__ [0]; 1 : 1",), ("a [0]; 2 : 1", "b [0]; 2 : 1")])
@pytest.mark.parametrize("looks", ["{0}", "{1}", "{2}"])
def test_an_avoided_state_may_have_any_choices(read, own, looks):
    text = drn(
        ("{0} init", "ford [2]; 1 : 0.1; 2 : 0.9", "bridge [7]; 2 : 1"),
        (f"{looks} wet", *own),
        ("{1} across",),
        rewards="hours",
    )
    assert value(read(text, reach="across", avoid="wet", cost=True)) == 7


@pytest.mark.parametrize(
    ("line", "costs"),
    [
        (" toll gas ", {"": 2, "toll": 3, "gas": 5}),
        ("toll  gas ", {"toll": 2, "": 3, "gas": 5}),
        ("toll gas  ", {"toll": 2, "gas": 3, "": 5}),
        (" toll gas", {"": 2, "toll": 3, "gas": 5}),
        (" toll gas wear", {"toll": 2, "gas": 3, "wear": 5}),
    ],
)
def test_a_reward_model_with_no_name_keeps_its_place(read, line, costs):
    text = drn(("{0} init", "drive [2, 3, 5]; 1 : 1"), ("{1} home",), rewards=line)
    for saved in (text, text.replace("\n", "\n "), text.replace("\n", "  \n")):
        models = {name: read(saved, reach="home", cost=True, reward_model=name) for name in costs}
        assert {name: model.rewards[0, 0] for name, model in models.items()} == costs
    with pytest.raises(FormatError, match=r"3 rewards for 2 reward models.*give each a name"):
        read(text.replace(line, "toll gas"), reach="home")


FERRY = drn(
    ("{0} init", "sail [1]; 1 : 0.4; 2 : 0.1; 3 : 0.2; 4 : 0.3", "wait [0]; 0 : 1"),
    ("{0} port", "moor [0]; 1 : 1"),
    ("{1} reef", "drift [0]; 1 : 1"),
    ("{2} storm", "drift [0]; 1 : 1"),
    ("{3} sunk", "drift [0]; 4 : 1"),
    rewards="fares",
)


def test_every_avoided_label_counts(read):
    assert value(read(FERRY, reach="port", avoid=["reef", "storm"])) == 0.4
    assert value(read(FERRY, reach="port", avoid=["reef"])) == 0.6
    with pytest.raises(OptionError, match="avoid must be a name"):
        read(FERRY, reach="port", avoid=["reef", 3])


@pytest.mark.parametrize("start", [0, {0: 0.5, 1: 0.5}])
def test_a_trial_reaches_the_goal_or_does_not(read, start):
    model = read(FERRY, reach="port", avoid="reef").with_start(start)
    plan = rpomdp.plan(model, threads=1)
    run = rpomdp.simulate(model, plan, trials=400, threads=1)
    assert (set(run.returns), run.rewards_averaged) == ({0, 1}, False)
    assert abs(run.mean - plan.lower) < 4 * run.stderr


def test_rewards_count_on_runs_that_miss_the_goal(read):
    assert value(read(FERRY, reach="port", reward_model="fares")) == 1


@pytest.mark.parametrize("text", [FERRY, FERRY.replace(" init", "").replace("port", "port init")])
@pytest.mark.parametrize(
    ("start", "chance"),
    [(1, 1), (0, 0.6), (2, 0), ({0: 0.5, 1: 0.5}, 0.8), ([0, 0.25, 0.25, 0, 0.5], 0.25)],
)
def test_a_start_at_the_goal_has_reached_it(read, text, start, chance):
    assert value(read(text, reach="port", avoid="reef").with_start(start)) == chance


def test_a_start_at_the_goal_keeps_the_rest_of_the_model(read):
    model = read(FERRY, reach="port", discount=0.5)
    moved = pickle.loads(pickle.dumps(model)).with_start(1)
    assert (moved.discount, moved.discount_overridden, moved.start_overridden) == (0.5, True, True)
    assert (model.n_states, model.start.argmax(), model.with_start(3).n_states) == (5, 0, 5)
    for other in (model, moved):
        assert np.array_equal(other.with_start(moved.start).start, moved.start)


def tar(members, mode="w:gz"):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode) as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return packed.getvalue()


def test_a_tar_of_one_file_is_that_file(read, refused, monkeypatch):
    clean = read(VAULT, reach="goal")
    for content in (tar({"v.drn": VAULT}), tar({"._v.drn": "\0", "v.drn": VAULT}, "w")):
        assert read(content, reach="goal").difference(clean) is None
    refused(tar({"a.drn": VAULT, "b.drn": VAULT}), "tar archive of several files")
    refused(tar({"v.drn": VAULT}, "w")[:700], "truncated tar archive")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    refused(tar({"v.drn": VAULT}), "limit of 100")
    refused(tar({"v.drn": VAULT}, "w"), "limit of 100")


PROGRAM = "mdp\nmodule coin\n side : [0..2];\n [toss] side=0 -> (side'=1);\nendmodule\n"


@pytest.mark.parametrize("goal", [{}, {"reach": "port"}])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PROGRAM, "is a PRISM program.*DRN"),
        ("// states: 3\n" + PROGRAM, "is a PRISM program"),
        ('{\n"jani-version": 1}', "is a JANI model"),
        ("@value_type: double-interval\n" + FERRY, "is an interval model"),
        (FERRY.replace("0.4", "[0.3, 0.5]"), "line 9: this is an interval model"),
        (FERRY.replace("[1]", "[[1, 2]]"), "line 8: this is an interval model"),
    ],
)
def test_other_kinds_of_model_are_named(read, text, cause, goal):
    with pytest.raises(FormatError, match=cause):
        read(text, **goal)


@pytest.mark.parametrize(
    ("goal", "hint"),
    [
        ({"within": "!reef"}, "use --avoid 'reef'"),
        ({"within": '!"reef"'}, "use --avoid 'reef'"),
        ({"within": "notreef"}, "use --avoid 'reef'"),
        ({"avoid": "not reef"}, "use --within 'reef'"),
        ({"avoid": "sunk"}, "use --within 'notsunk'"),
        ({"reach": "!port"}, "labels are not evaluated"),
        ({"avoid": "storm | reef"}, "Repeat --avoid"),
        ({"avoid": "(wind != 9)"}, "not evaluated as a formula"),
        ({"avoid": "wind=9"}, r"did you mean '\(wind = 9\)'"),
    ],
)
def test_no_hint_offers_the_opposite_of_a_label(read, goal, hint):
    text = FERRY.replace("sunk", "notsunk").replace("storm", 'storm "(wind = 9)"')
    with pytest.raises(FormatError, match=hint):
        read(text, **{"reach": "port"} | goal)


def test_a_count_in_a_list_of_values_is_pointed_out(read, refused, tmp_path):
    rpomdp.save_model(rpomdp.load("tiger"), tmp_path / "tiger.pomdpx")
    text = (tmp_path / "tiger.pomdpx").read_text()
    refused(text.replace("tiger-left tiger-right<", " 2 <", 1), "write <NumValues>2</NumValues>")
    unused = '<ObsVar vname="spare"><ValueEnum>12</ValueEnum></ObsVar></Variable>'
    table = (
        "<CondProb><Var>spare</Var><Parent>null</Parent><Parameter><Entry><Instance>-</Instance>"
        "<ProbTable>uniform</ProbTable></Entry></Parameter></CondProb></ObsFunction>"
    )
    with pytest.warns(ModelWarning, match="declares one value, named '12'"):
        read(text.replace("</Variable>", unused).replace("</ObsFunction>", table))
