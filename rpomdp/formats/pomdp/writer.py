"""Writing Cassandra's ``.pomdp`` format, in the forms that pomdp-solve and SARSOP both read."""

from collections.abc import Iterator, Sequence

import numpy as np

from rpomdp.formats import translating
from rpomdp.formats.payments import payments
from rpomdp.formats.table import ANY
from rpomdp.formats.writing import decimal, records, sightings, source_rows
from rpomdp.model.pomdp import POMDP


def pomdp_lines(model: POMDP, notes: list[str]) -> Iterator[str]:
    """The lines of the file. What had to be restated is added to ``notes``."""
    mdp = _as_mdp(model, notes)
    if mdp:
        model = translating.average_observations(model, notes)
    else:
        model = translating.split_states(translating.observe_visible(model, notes), notes)
    yield f"discount: {decimal(model.discount)}"
    if model.values == "cost":
        yield "# SARSOP ignores the next line and would maximise the costs: give it POMDPX."
    yield f"values: {model.values}"
    declared = {"state": model.state_names, "action": model.action_names}
    if not mdp:
        declared["observation"] = model.observation_names
    words: dict[str, Sequence[str]] = {}
    for kind, names in declared.items():
        legal = translating.legal_names(names, kind, translating.pomdp_word, notes)
        words[kind] = legal or names
        yield f"{kind}s: {' '.join(legal) if legal else len(names)}"
    # Other programs take only a single start state in an MDP.
    if mdp and np.count_nonzero(model.start) == 1:
        yield f"start: {words['state'][int(model.start.argmax())]}"
    elif (model.start != 1 / model.n_states).any():
        yield f"start: {' '.join(map(decimal, model.start.tolist()))}"

    states, actions, dynamics = words["state"], words["action"], model.dynamics
    yield ""
    sources = np.divmod(source_rows(model), model.n_states)
    for a, s, target, chance in records(*sources, dynamics.target, dynamics.probability):
        yield f"T: {actions[a]} : {states[s]} : {states[target]} {decimal(chance)}"
    if not mdp:
        yield ""
        for action, s, o, chance in sightings(model, actions):
            yield f"O: {action} : {states[s]} : {words['observation'][o]} {decimal(chance)}"
    yield ""
    for a, s, end, o, reward in payments(model):
        step = " : ".join("*" if state == ANY else states[state] for state in (s, end))
        seen = "" if mdp else f" : {'*' if o == ANY else words['observation'][o]}"
        yield f"R: {actions[a]} : {step}{seen} {decimal(reward)}"


def _as_mdp(model: POMDP, notes: list[str]) -> bool:
    """Whether to leave out the observations, as the format does for a fully observed model."""
    if model.visible is None or model.visible.max() + 1 < model.n_states:
        return False
    dynamics = model.dynamics
    if (
        np.array_equal(model.visible, np.arange(model.n_observations))
        and len(dynamics.observation) == len(dynamics.sensor_start) - 1
        and np.array_equal(dynamics.observation[dynamics.sensor], dynamics.target)
    ):
        return True
    if np.count_nonzero(model.start) == 1:
        return False
    notes.append("every state is visible, so the model is written as an MDP, with no observations")
    return True
