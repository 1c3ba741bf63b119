"""A belief as a command line names it: by a state, by the word uniform, or by a file."""

import json
import os

import numpy as np

from rpomdp.common.text import read_text
from rpomdp.errors import BeliefError
from rpomdp.formats.words import read_numbers
from rpomdp.model.pomdp import POMDP
from rpomdp_kernels.arrays import Floats


def named_belief(model: POMDP, given: str) -> Floats:
    """A file holds a number for each state, or in JSON a list of those or an object by state."""
    is_state = given in model.axes.states
    if given.lower() == "uniform" and not is_state:
        return np.full(model.n_states, 1 / model.n_states)
    try:
        if is_state or not os.path.exists(given):
            return model.belief(given)
        text = read_text(given).strip()
        if text.startswith(("[", "{")):
            return model.belief(json.loads(text))
        return model.belief(read_numbers(text, lambda i: f"number {i + 1}"))
    except (ValueError, RecursionError) as error:
        kind = "" if os.path.exists(given) else ", which is no file"
        raise BeliefError(f"the start {given}{kind}: {error}") from None
