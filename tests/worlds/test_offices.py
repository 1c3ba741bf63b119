import gzip

import numpy as np
import pytest

from rpomdp.errors import FormatError, OptionError
from rpomdp.formats.loading import load
from rpomdp.model.analysis import terminal_states, unreachable_states
from rpomdp.testing import check_model
from rpomdp.worlds.builtins import BUILTINS
from rpomdp.worlds.offices import generate_map, office
from tests import reference

MAP = """\
        R
        |
o-o-o-o-o
    |
    G
"""


@pytest.mark.parametrize("name", BUILTINS)
def test_built_ins_equal_their_files(shared, name):
    file = "models/tiger.95.POMDP" if name == "tiger" else f"offices/{name}.pomdp"
    model, written = BUILTINS[name](), load(shared / file)
    assert model.name == name
    assert model.difference(written) is None
    assert model.start == pytest.approx(written.start)
    assert model.action_names == written.action_names


@pytest.mark.parametrize(
    ("name", "goal", "value"),
    [
        ("office-a", 213, 0.837855),
        ("office-a-noisy", 213, 0.821981),
        ("office-b", 182, 0.892086),
        ("office-b-noisy", 182, 0.881217),
    ],
)
def test_the_papers_worlds_have_their_known_mdp_values(name, goal, value):
    model = BUILTINS[name]()
    moves = np.array([model.transition_matrix(a).toarray() for a in range(4)])
    values = reference.mdp_values(reference.Problem(moves, None, model.rewards, model.discount))
    assert values @ model.start == pytest.approx(value, abs=1e-6)
    assert model.layout.goal_state == goal


def test_layout():
    layout = office(MAP).layout
    assert (layout.kinds, layout.goal, layout.goal_state) == ("RoooooG", 6, 26)
    assert layout.coordinates.tolist() == [[0, 4], *([1, x] for x in range(5)), [2, 2]]
    assert layout.joins.tolist() == [[0, 5], [1, 2], [2, 3], [3, 4], [3, 6], [4, 5]]
    assert BUILTINS["tiger"]().layout is None


def test_moving_and_sensing():
    model = office(MAP, discount=0.9)
    forward = model.transition_matrix("move-forward").toarray()
    assert forward[13, [13, 17, 21]] == pytest.approx([0.11, 0.88, 0.01])
    assert forward[17, [17, 21]] == pytest.approx([0.11, 0.89])
    sights = model.observation_matrix(0).toarray()
    assert model.observation_names[sights[13].argmax()] == "open-wall-doorway"
    assert terminal_states(model).tolist() == [28]
    assert model.discount == 0.9


@pytest.mark.parametrize(
    "data",
    [
        MAP.encode("utf-8-sig"),
        MAP.replace("\n", "\r\n").encode("utf-16"),
        MAP.replace("\n", "\r").encode(),
        MAP.replace("\n", " \t \n").encode(),
        MAP.replace(" " * 8, "\t").encode(),
        MAP.replace(" " * 4, "\t").encode(),
        ("# étage\n\n" + MAP.replace(" ", "\xa0").rstrip()).encode("latin-1"),
        gzip.compress(MAP.encode(), mtime=0),
    ],
    ids=["bom", "utf16", "cr", "trailing", "tab8", "tab4", "latin1", "gzip"],
)
def test_maps_as_people_save_them(tmp_path, data):
    path = tmp_path / "floor.txt"
    path.write_bytes(data)
    assert office(path).difference(office(MAP)) is None
    assert office(str(path), noisy=True).name == "floor-noisy"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\no-x-G", "line 2, column 3: unknown symbol 'x'"),
        ("G-o-", "line 1, column 4: '-' needs a location"),
        ("o-G\n |\no", r"line 2, column 2: '\|' needs a location"),
        ("o-o", "no goal"),
        ("", "no goal"),
        ("G-o-G", "column 5: a second goal"),
        ("o-G-o", "column 3: the goal room has 2 doors"),
        ("o-G o", "column 5: no path"),
        ("no-such-map.txt", "no-such-map.txt"),
    ],
)
def test_bad_maps(text, message):
    with pytest.raises(FormatError, match=message):
        office(text)


@pytest.mark.parametrize("locations", [*range(2, 12), 57, 300])
def test_generated_offices_are_connected_and_of_the_size_asked(locations):
    for seed in range(3):
        model = office(generate_map(locations, seed))
        check_model(model)
        assert model.n_states == 4 * locations + 1
        model.start = model.belief(0)
        assert len(unreachable_states(model)) == 0


def test_generated_offices_have_loops_and_rooms_and_follow_the_seed():
    assert generate_map(200, 1) == generate_map(200, 1) != generate_map(200, 2)
    model = office(generate_map(2500))
    assert len(model.layout.joins) > 2550
    assert 250 < model.layout.kinds.count("R") < 1250
    assert len(model.dynamics.sensor_start) <= 29
    with pytest.raises(OptionError, match="from 2"):
        generate_map(1)
