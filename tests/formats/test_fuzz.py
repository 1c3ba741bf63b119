"""Damaged files either load or raise the package's own error."""

import random
import re
import warnings

import numpy as np
import pytest

from rpomdp.errors import ModelWarning, RpomdpError
from tests.formats.samples import DOOR, DOOR_DIAGRAMS, MACHINE, VAULT

KEYWORDS = """discount: 1 values: cost states: 3 actions: 1 observations: 3
start include: 0 1
T: * identity T: 0 : 1 reset T: 0 : 2 uniform
O: 0 identity O: * : 1 : 0.5 0.5 0
R: 0 : 1 1 2 3 4 5 6 7 8 9 R: 0 : 2 : * 1 2 3 R: * : 0 : * : 1 : 4
"""
MDP = "discount: 0.5 states: a b actions: 2 start: a\nT: * uniform R: 0 : a : b 1 R: 1 1 2 3 4"
SEEDS = {"pomdp": MACHINE, "keywords": KEYWORDS, "mdp": MDP, "tbl": DOOR, "dd": DOOR_DIAGRAMS}
SEEDS["drn"] = (
    VAULT.replace("time noise", "time")
    .replace(", 0]", "]")
    .replace("[0, 5", "[5")
    .replace("[2, 1", "[2")
)
ODD = [
    *[
        "*",
        "-",
        ":",
        "#",
        "0",
        "1",
        "2",
        "-1",
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "nan",
        "0,5",
        "99999999999",
        ".",
        "e",
        "²",
        "٣",
        "İ",
        "\x1c",
        "\x85",
    ],
    *("", "\n", "null", "uniform", "identity", "reset", "start", "include", "T:", "O:", "R:"),
]
_PIECES = re.compile(r"(<[^<>]*>|[\s:])")


def mutate(text, rng):
    """Replace, copy, drop or swap a few words, attributes, tags or lines."""
    for _ in range(rng.randint(1, 3)):
        if rng.random() < 0.3:
            pieces = text.splitlines(keepends=True)
        elif text.startswith("<") and rng.random() < 0.8:
            pieces = re.split(r"""((?<=[>"' ])[\w.*-]+(?=[<"' ]))""", text)
            words = pieces[1::2]
            if words:
                pieces[2 * rng.randrange(len(words)) + 1] = rng.choice(rng.choice([ODD, words]))
            text = "".join(pieces)
            continue
        else:
            pieces = [piece for piece in _PIECES.split(text) if piece]
        if not pieces:
            break
        i, j = rng.randrange(len(pieces)), rng.randrange(len(pieces))
        pieces[i], pieces[j] = rng.choice(
            [
                (rng.choice(ODD), pieces[j]),
                (pieces[i] + rng.choice(ODD), pieces[j]),
                (pieces[j], pieces[j]),
                (pieces[j], pieces[i]),
                (pieces[i], pieces[j] * 2),
                (pieces[i], ""),
            ]
        )
        text = "".join(pieces)
    return text if rng.random() < 0.97 else text[: rng.randint(0, len(text))]


@pytest.mark.parametrize("name", SEEDS)
def test_only_our_own_errors_come_out(read, name):
    rng, loaded = random.Random(0), 0
    for _ in range(300):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", ModelWarning)
            try:
                model = read(mutate(SEEDS[name], rng))
            except RpomdpError as error:
                assert "model.pomdp" in str(error)
                continue
        loaded += 1
        assert np.isfinite(model.rewards).all()
        assert model.start.sum() == pytest.approx(1)
    assert 0 < loaded < 300
