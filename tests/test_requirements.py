"""Every dependency has a floor that `make test-oldest` tries, and none has a cap."""

import runpy
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
pins = runpy.run_path(str(ROOT / ".ci" / "oldest.py"))["pins"]


def project(*dependencies):
    extras = {"far": ["b[c]>=2.1"], "all": ["ours[far]"]}
    return {"name": "ours", "dependencies": dependencies, "optional-dependencies": extras}


def test_floors_become_pins():
    assert pins(project("a>=1")) == ["a==1", "b==2.1"]


@pytest.mark.parametrize("requirement", ["a", "a>=1,<2"])
def test_a_missing_floor_or_a_cap_is_refused(requirement):
    with pytest.raises(SystemExit, match="NAME>=VERSION"):
        pins(project(requirement))


def test_our_floors_admit_an_older_numba_and_no_typer_that_skips_required_arguments():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    floors = dict(pin.split("==") for pin in pins(settings["project"]))
    numba, typer = (tuple(map(int, floors[name].split("."))) for name in ("numba", "typer"))
    assert numba <= (0, 62)  # the last with wheels for Intel Macs
    assert typer >= (0, 18)
