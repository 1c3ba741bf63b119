import importlib
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from rpomdp.errors import ModelError, ModelWarning
from rpomdp.formats.loading import save_model
from rpomdp.gym import POMDPEnv
from rpomdp.model.pomdp import POMDP


def fuse():
    """Burns down through states 0, 1 and 2 at a cost."""
    moves = [np.eye(3)[[1, 2, 2]]]
    return POMDP(moves, [np.eye(3)], [[4, 5, 0]], 0.9, 0, values="cost", visible=[0, 0, 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["tiger", "office-b", fuse()], ids=str)
def test_gymnasiums_checker_has_no_complaint(model):
    check_env(POMDPEnv(model))


def test_costs_termination_and_visible_labels():
    env = POMDPEnv(fuse())
    assert env.reset(seed=0) == (3, {"visible": 0})
    assert env.step(0) == (1, -4, False, False, {"visible": 0})
    assert env.step(0) == (2, -5, True, False, {"visible": 1})


def test_frequencies_follow_the_model():
    env = POMDPEnv("tiger")
    env.reset(seed=0, options={"start": "tiger-right"})
    assert np.mean([env.step("listen")[0] for _ in range(2000)]) == pytest.approx(0.85, abs=0.03)
    assert np.mean([env.step(1)[1] for _ in range(2000)]) == pytest.approx(-45, abs=5)


def test_make_with_a_step_limit_and_rendering():
    env = gymnasium.make("rpomdp/POMDP-v0", model="tiger", max_episode_steps=2, render_mode="ansi")
    env.reset(options={"start": 0})
    assert [env.step(0)[3] for _ in range(2)] == [False, True]
    assert env.render() == "tiger-left"


@pytest.mark.parametrize("make", [POMDPEnv, lambda m: gymnasium.make("rpomdp/POMDP-v0", model=m)])
@pytest.mark.parametrize("model", ["tiger", "fuse.pomdpx", Path("fuse.pomdpx"), fuse()], ids=repr)
def test_the_spec_makes_the_environment_again_by_way_of_json(make, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(ModelWarning):
        save_model(fuse(), "fuse.pomdpx")
    env = make(model)
    monkeypatch.chdir(tmp_path.parent)
    first = env.unwrapped.model
    for spec in (env.spec, EnvSpec.from_json(env.spec.to_json())):
        again = spec.make().unwrapped.model
        assert again.difference(first) is None
        assert (again.state_names, again.start.tolist()) == (
            first.state_names,
            first.start.tolist(),
        )


def test_averaged_rewards_get_a_warning():
    model = fuse()
    model.rewards_averaged = True
    with pytest.warns(ModelWarning, match="pays their mean"):
        POMDPEnv(model)


def test_misuse():
    with pytest.raises(ModelError, match="not the model of a spec"):
        POMDPEnv({"states": 2})
    env = POMDPEnv("tiger")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset()
    with pytest.raises(ModelError, match="no action 3"):
        env.step(3)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "rpomdp.gym")
    with pytest.raises(ImportError, match="'gym' extra"):
        importlib.import_module("rpomdp.gym")
