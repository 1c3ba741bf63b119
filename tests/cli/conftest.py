import json
from typing import NamedTuple

import pytest

import rpomdp
from rpomdp.cli.app import run


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def record(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


class Runner:
    """Runs command lines in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line):
        return Outcome(run(line.split()), *self._capsys.readouterr())

    def text(self, line):
        outcome = self(line)
        assert outcome.code == 0, outcome.err
        return outcome.out

    def json(self, line):
        return Outcome(0, self.text(f"{line} --json"), "").record

    def error(self, line):
        outcome = self(line)
        assert (outcome.code, outcome.out) == (2, "")
        assert "Traceback" not in outcome.err
        return outcome.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Runner(capsys)


@pytest.fixture
def files(cli, tmp_path):
    """The working folder, with tiger.pomdp, its twin with costs, and the map hall.txt."""
    tiger = rpomdp.load("tiger")
    rpomdp.save_model(tiger, "tiger.pomdp")
    actions = range(tiger.n_actions)
    moves = [tiger.transition_matrix(a) for a in actions]
    sights = [tiger.observation_matrix(a) for a in actions]
    costs = rpomdp.POMDP(moves, sights, -tiger.rewards, tiger.discount, values="cost")
    rpomdp.save_model(costs, "costs.pomdp")
    (tmp_path / "hall.txt").write_text("R-o-o-G\n")
    return tmp_path
