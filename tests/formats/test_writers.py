import gzip

import numpy as np
import pytest

from rpomdp.errors import FormatError, ModelWarning, WriteError
from rpomdp.formats.loading import load, save_model
from rpomdp.model.pomdp import POMDP
from tests.formats.samples import DOOR, joint, machine, random_model, tree_value

pytestmark = pytest.mark.filterwarnings("error")

BOTH = pytest.mark.parametrize("suffix", [".pomdp", ".pomdpx"])


@pytest.fixture
def through(tmp_path):
    """Write a model and read it back, expecting a warning with this text or none."""

    def through(model, suffix, warning=None):
        path = tmp_path / f"out{suffix}"
        if warning:
            with pytest.warns(ModelWarning, match=warning):
                save_model(model, path)
        else:
            save_model(model, path)
        return load(path)

    return through


@pytest.mark.parametrize("suffix", [".pomdp", ".pomdpx", ".POMDP.gz", ".PomdpX.GZ"])
@pytest.mark.parametrize("seed", range(4))
def test_every_number_comes_back_bit_for_bit(through, suffix, seed):
    model = random_model(seed, state_names=list("abcde"))
    model.rewards[0] = [1e-300, -1e22, 0, 1 / 3, 1e16]
    back = through(model, suffix)
    assert np.array_equal(joint(back), joint(model))
    assert np.array_equal(back.rewards, model.rewards)
    assert np.array_equal(back.start, model.start)
    assert (back.discount, back.state_names) == (model.discount, model.state_names)


@BOTH
def test_the_smallest_model(through, suffix):
    model = POMDP([[[1]]], [[[1]]], [[0]], 1)
    assert through(model, suffix).difference(model) is None


def test_gzip_follows_the_suffix(tmp_path):
    for name in ("m.pomdp", "m.pomdp.gz"):
        save_model(machine(), tmp_path / name)
    packed = (tmp_path / "m.pomdp.gz").read_bytes()
    assert gzip.decompress(packed) == (tmp_path / "m.pomdp").read_bytes()


@BOTH
@pytest.mark.parametrize(
    "names",
    [
        ["a b", "a_b", "a\tb", "", "*"],
        ["T", "Uniform", "-", "x:y#", "<&é>"],
        ["4", "3", "\0", "1", "0"],
    ],
)
def test_names_that_the_format_cannot_hold_are_changed(through, suffix, names):
    model = random_model(0, state_names=names)
    back = through(model, suffix, "cannot hold the state name")
    assert back.difference(model) is None
    assert np.array_equal(back.start, model.start)


def test_xml_keeps_names_that_need_escaping(through):
    names = ("<b>", "a&b", '"', "é", "]]>")
    assert through(random_model(0, state_names=names, name='"<'), ".pomdpx").state_names == names


def test_costs(through):
    model = random_model(1, values="cost")
    assert through(model, ".pomdp").difference(model) is None
    assert np.array_equal(through(model, ".pomdpx", "negated").rewards, -model.rewards)


@BOTH
@pytest.mark.parametrize("seed", range(3))
def test_observations_that_depend_on_the_previous_state(through, suffix, seed):
    model = random_model(seed, previous=True, state_names=list("abcde") if seed else None)
    back = through(model, suffix, "copies of states")
    assert not back.observations_depend_on_previous_state
    assert tree_value(back) == pytest.approx(tree_value(model), abs=1e-12)


@pytest.mark.parametrize("previous", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_any_visible_labels_keep_their_value(through, seed, previous):
    labels = {"visible": [1, 0, 1, 0, 1], "previous": previous}
    model = random_model(seed, **labels)
    back = through(model, ".pomdpx", "renumbered")
    assert tree_value(back) == pytest.approx(tree_value(model), abs=1e-12)
    model = random_model(seed, start=[0.2, 0, 0.3, 0, 0.5], **labels)
    back = through(model, ".pomdp", "pair of an observation and a visible value")
    assert back.visible is None
    assert tree_value(back) == pytest.approx(tree_value(model), abs=1e-12)


def test_a_factored_model_keeps_its_numbering(read, through):
    model = read(DOOR)
    back = through(model, ".pomdpx", "lose their names")
    assert back.difference(model) is None
    assert np.array_equal(back.start, model.start)


def test_visible_values_that_observations_tell_are_left_out(through):
    moves = [np.full((3, 3), 1 / 3)]
    model = POMDP(moves, [[[1, 0], [1, 0], [0, 1]]], [[1, 2, 3]], 0.5, 0, visible=[0, 0, 1])
    assert np.array_equal(joint(through(model, ".pomdp", "left out")), joint(model))


@BOTH
@pytest.mark.parametrize("start", ["uniform", "b", "0.25 0.75"])
def test_an_mdp_stays_one(read, through, suffix, start):
    model = read(f"discount: .5 states: a b actions: 1 start: {start} T: 0 uniform R: 0 : a : * 2")
    back = through(model, suffix)
    assert back.difference(model) is None
    assert np.array_equal(back.start, model.start)


def test_a_fully_observed_model_is_written_as_an_mdp(through):
    model = random_model(2, visible=[4, 3, 2, 1, 0], start=None)
    back = through(model, ".pomdp", "as an MDP")
    assert tree_value(back) == pytest.approx(tree_value(model), abs=1e-12)


def test_a_refusal_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "m.pomdp"
    path.write_text("old")
    with pytest.raises(FormatError, match=r"several values.*write \.pomdpx"):
        save_model(random_model(0, visible=[0, 0, 1, 1, 1], start=None), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_bad_arguments(tmp_path):
    with pytest.raises(FormatError, match=r"\.pomdp or \.pomdpx"):
        save_model(machine(), tmp_path / "m.txt")
    with pytest.raises(WriteError, match="does not exist"):
        save_model(machine(), tmp_path / "absent" / "m.pomdp")
    with pytest.raises(FormatError, match="a model and then a path"):
        save_model("m.pomdp", machine())
