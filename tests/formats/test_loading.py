import subprocess
import sys

import pytest

from rpomdp.errors import FormatError, ModelError
from rpomdp.formats.loading import load
from rpomdp.worlds.offices import office
from tests.formats.samples import DOOR, MACHINE

MAP = "  R\n  |\no-o-G\n"


def test_a_file_wins_over_a_built_in_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiger").mkdir()
    assert load("tiger").n_states == 2
    (tmp_path / "office-a").write_text(MACHINE, encoding="utf-8")
    assert load("office-a").n_states == 3


def test_an_unknown_name_gets_the_nearest_built_in(tmp_path):
    with pytest.raises(FormatError, match="did you mean 'tiger'"):
        load("tigre")
    with pytest.raises(FormatError, match="no such file"):
        load(tmp_path / "tiger")
    with pytest.raises(FormatError, match="not int"):
        load(3)


@pytest.mark.parametrize("text", [MACHINE, DOOR, MAP], ids=["pomdp", "pomdpx", "map"])
def test_a_given_discount_overrides_the_file(read, text):
    assert not read(text).discount_overridden
    model = read(text, discount=0.25)
    assert (model.discount, model.discount_overridden) == (0.25, True)
    with pytest.raises(ModelError, match="from 0 to 1"):
        read(text, discount=2)


def test_a_given_discount_supplies_a_missing_one(read):
    assert read(MACHINE.replace("discount: 0.9", ""), discount=0).discount == 0
    assert read(DOOR.replace("<Discount>0.6</Discount>", ""), discount=1).discount == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_map_loads_as_an_office(read, encoding):
    model = read(("\n" + MAP).replace("\n", " \r\n").encode(encoding))
    assert model.difference(office(MAP)) is None
    assert model.layout is not None


def test_a_broken_map_is_reported_as_a_map(refused):
    refused("o-x-o-G\n", "line 1", "'x'")


def test_reading_imports_neither_numba_nor_scipy(tmp_path):
    for name, text in (("a", MACHINE), ("b", DOOR)):
        (tmp_path / name).write_text(text, encoding="utf-8")
    code = (
        "import sys; from rpomdp.formats.loading import load; load('a'); load('b');"
        "print(sorted({'numba', 'scipy'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr
