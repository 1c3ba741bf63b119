"""pomdp-solve and SARSOP read what is written, and get the same values."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from rpomdp.formats.loading import load, save_model
from tests.formats import samples as x

pytestmark = pytest.mark.filterwarnings("ignore::rpomdp.errors.ModelWarning")

AWKWARD = {
    "names": {"state_names": ["a b", "T", "é<", "1", "*"], "action_names": ["reset", "cost"]},
    "cost": {"values": "cost"},
    "previous": {"previous": True},
    "visible": {"visible": [1, 0, 1, 0, 1], "start": [0.2, 0, 0.3, 0, 0.5]},
    "visible start": {"visible": [1, 0, 1, 0, 1], "start": [0.1, 0.2, 0.3, 0.15, 0.25]},
}


def run(program, *arguments, folder):
    if not shutil.which(program):
        pytest.skip(f"needs {program} on PATH")
    command = [program, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=60, check=True).stdout


def pomdp_solve(path, folder):
    """The vectors at horizon 3."""
    run("pomdp-solve", "-pomdp", path, "-horizon", 3, "-o", "out", folder=folder)
    lines = [line.split() for line in (folder / "out.alpha").read_text().splitlines() if line]
    return np.array(lines[1::2], float)


def sarsop(path, folder):
    """The lower bound at the start, within 1e-4 of the value."""
    output = run("pomdpsol", path, "-p", 1e-4, "--timeout", 30, "-o", "out.policy", folder=folder)
    return float(re.findall(rb"^ *[\d.]+ +\d+ +\d+ +(\S+)", output, re.MULTILINE)[-1])


@pytest.mark.parametrize("kind", ["names", "cost", "previous", "visible"])
def test_pomdp_solve_gets_our_value(tmp_path, kind):
    model, path = x.random_model(3, **AWKWARD[kind]), tmp_path / "m.pomdp"
    save_model(model, path)
    value = (pomdp_solve(path, tmp_path) @ load(path).start).max()
    assert value == pytest.approx(x.tree_value(model), abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "suffix"),
    [(kind, ".pomdpx") for kind in AWKWARD]
    + [(kind, ".pomdp") for kind in ("names", "previous", "visible")],
)
def test_sarsop_gets_our_value(tmp_path, kind, suffix):
    model, path = x.random_model(3, **AWKWARD[kind]).with_discount(0.1), tmp_path / f"m{suffix}"
    save_model(model, path)
    assert sarsop(path, tmp_path) == pytest.approx(x.tree_value(model, 4), abs=4e-4)


@pytest.mark.parametrize("name", ["tiger.95.POMDP", "1d.POMDP", "shuttle.95.POMDP"])
def test_the_peers_cannot_tell_our_copy_from_the_original(shared, tmp_path, name):
    original = shutil.copy(shared / "models" / name, tmp_path / "original.pomdp")
    model, copies = load(original), [tmp_path / "copy.pomdp", tmp_path / "copy.pomdpx"]
    for copy in copies:
        save_model(model, copy)
    beliefs = np.random.default_rng(0).dirichlet(np.ones(model.n_states), 100).T
    ours, theirs = ((pomdp_solve(p, tmp_path) @ beliefs).max(axis=0) for p in (copies[0], original))
    assert ours == pytest.approx(theirs, abs=1e-5)
    value = sarsop(original, tmp_path)
    assert [sarsop(copy, tmp_path) for copy in copies] == pytest.approx([value] * 2, abs=3e-4)


def test_states_and_actions_are_numbered_as_in_sarsop_s_policies(tmp_path):
    sizes = {"h": 2, "v": 3, "g": 3, "w": 2}
    rewards = np.random.default_rng(0).integers(1, 1000, 6 * 36)
    path = tmp_path / "m.pomdpx"
    path.write_text(
        x.document(
            "".join(x.state_variable(name, size, seen=name in "vw") for name, size in sizes.items())
            + x.variable("ActionVar", "a", 2)
            + x.variable("ActionVar", "b", 3)
            + x.variable("ObsVar", "o", 2),
            "".join(x.cond(f"{n}0", "null", x.entries(("-", "uniform"))) for n in sizes),
            "".join(x.cond(f"{n}1", f"{n}0", x.entries(("- -", "identity"))) for n in sizes),
            x.cond("o", "a h1", x.entries(("* * -", "0.5 0.5"))),
            x.func("a b h0 v0 g0 w0", ("- " * 6, " ".join(map(str, rewards)))),
        ).replace("<Parameter>", '<Parameter type="TBL">')
    )
    sarsop(path, tmp_path)
    model, policy = load(path), (tmp_path / "out.policy").read_text()
    vectors = re.findall(r'action="(\d+)" obsValue="(\d+)">([^<]*)', policy)
    assert len(vectors) >= 6
    # Nothing changes and nothing is learnt, so each vector repeats its action for ever.
    for action, visible, numbers in vectors:
        for_ever = model.rewards[int(action), model.visible == int(visible)] / (1 - model.discount)
        assert np.array(numbers.split(), float) == pytest.approx(for_ever, abs=0.05)
