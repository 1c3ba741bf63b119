"""Small model files, and plain dense arithmetic to check what is read from them."""

import numpy as np

from rpomdp.model.pomdp import POMDP

# A machine that wears out. No table is symmetric, so that a swapped axis shows.
PREAMBLE = """discount: 0.9
values: reward
states: new worn café
actions: run mend
observations: quiet loud
"""
MACHINE = (
    PREAMBLE
    + """start: 0.5 0.25 0.25  # mostly new
T: run
0.7 0.2 0.1
0.0 0.6 0.4
0.0 0.0 1.0
T: mend : * : new 1.0
O: *
0.9 0.1
0.6 0.4
0.2 0.8
R: run : new : * : * 2
R: run : worn : * : * 1
R: mend : * : * : * -1.5
"""
)


def machine():
    return POMDP(
        [[[0.7, 0.2, 0.1], [0, 0.6, 0.4], [0, 0, 1]], [[1, 0, 0]] * 3],
        [[[0.9, 0.1], [0.6, 0.4], [0.2, 0.8]]] * 2,
        [[2, 1, 0], [-1.5] * 3],
        0.9,
        [0.5, 0.25, 0.25],
    )


def entries(*pairs, tag="ProbTable"):
    rows = (f"<Entry><Instance>{i}</Instance><{tag}>{t}</{tag}></Entry>\n" for i, t in pairs)
    return f"<Parameter>\n{''.join(rows)}</Parameter>"


def cond(variable, parents, parameter, tag="CondProb"):
    return f"<{tag}><Var>{variable}</Var><Parent>{parents}</Parent>\n{parameter}</{tag}>\n"


def func(parents, *pairs):
    return cond("pay", parents, entries(*pairs, tag="ValueTable"), "Func")


def node(variable, **edges):
    inner = "".join(f'<Edge val="{value}">{branch}</Edge>\n' for value, branch in edges.items())
    return f'<Node var="{variable}">{inner}</Node>'


def leaf(number):
    return f"<Terminal>{number}</Terminal>"


def sub(kind, **attributes):
    return f'<SubDAG type="{kind}" {" ".join(f"{k}={v!r}" for k, v in attributes.items())}/>'


def diagram(root, **templates):
    rest = "".join(f'<SubDAGTemplate id="{k}">{v}</SubDAGTemplate>' for k, v in templates.items())
    return f'<Parameter type="DD"><DAG>{root}</DAG>{rest}</Parameter>'


def state_variable(name, values, seen=False):
    return (
        f'<StateVar vnamePrev="{name}0" vnameCurr="{name}1" fullyObs="{str(seen).lower()}">'
        f"{_values(values)}</StateVar>\n"
    )


def variable(tag, name, values):
    return f'<{tag} vname="{name}">{_values(values)}</{tag}>\n'


def _values(values):
    tag = "NumValues" if isinstance(values, int) else "ValueEnum"
    return f"<{tag}>{values}</{tag}>"


def document(variables, start, transitions, observations, rewards):
    sections = {
        "Variable": variables + '<RewardVar vname="pay"/>',
        "InitialStateBelief": start,
        "StateTransitionFunction": transitions,
        "ObsFunction": observations,
        "RewardFunction": rewards,
    }
    body = "".join(f"<{tag}>\n{text}</{tag}>\n" for tag, text in sections.items() if text)
    head = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<pomdpx version="1.0">\n'
    return f"{head}<Discount>0.6</Discount>\n{body}</pomdpx>\n"


# A door that can be pushed open, from one of two sides that the agent sees.
DOOR_VARIABLES = (
    state_variable("door", "shut open")
    + state_variable("side", 2, seen=True)
    + variable("ActionVar", "act", "wait push")
    + variable("ObsVar", "hear", "still draught")
)
DOOR = document(
    DOOR_VARIABLES,
    cond("side0", "null", entries(("-", "0 1"))) + cond("door0", "null", entries(("-", "uniform"))),
    cond("side1", "act side0", entries(("* - -", "identity"), ("push * -", "1 0")))
    + cond("door1", "act door0", entries(("* - -", "identity"), ("push shut -", "0.25 0.75"))),
    cond("hear", "act door1", entries(("* - -", "0.9 0.1 0.3 0.7"))),
    func("act door0", ("* *", "-1"), ("wait open", "4")),
)
DOOR_DIAGRAMS = document(
    DOOR_VARIABLES,
    cond("side0 door0", "null", diagram(node("side0", s1=sub("uniform", var="door0")))),
    cond(
        "side1",
        "act side0",
        diagram(
            node(
                "act",
                wait=sub("persistent", var="side1"),
                push=sub("deterministic", var="side1", val="s0"),
            )
        ),
    )
    + cond(
        "door1",
        "act door0",
        diagram(
            node(
                "act",
                wait=sub("template", idref="stay"),
                push=node(
                    "door0",
                    shut=node("door1", shut=leaf(0.25), open=leaf(0.75)),
                    open=sub("template", idref="stay"),
                ),
            ),
            stay=sub("persistent", var="door1"),
        ),
    ),
    cond(
        "hear",
        "act door1",
        diagram(
            node(
                "door1",
                shut=node("hear", still=leaf(0.9), draught=leaf(0.1)),
                open=node("hear", still=leaf(0.3), draught=leaf(0.7)),
            )
        ),
    ),
    cond(
        "pay",
        "act door0",
        diagram(node("act", push=leaf(-1), wait=node("door0", shut=leaf(-1), open=leaf(4)))),
        "Func",
    ),
)


def distributions(rng, *shape):
    """Random rows with zeros and tiny numbers among them."""
    table = rng.random(shape) ** 4 * (rng.random(shape) < 0.7)
    table[..., -1] += 1e-9
    return table / table.sum(axis=-1, keepdims=True)


def random_model(seed, previous=False, **keywords):
    rng = np.random.default_rng(seed)
    keywords.setdefault("start", distributions(rng, 5))
    sights = distributions(rng, *((2, 5, 5, 3) if previous else (2, 5, 3)))
    return POMDP(distributions(rng, 2, 5, 5), sights, rng.normal(size=(2, 5)), 0.5, **keywords)


def joint(model):
    """P[a, s, s', o], dense."""
    d = model.dynamics
    table = np.zeros((model.n_actions * model.n_states, model.n_states, model.n_observations))
    for row in range(len(table)):
        for k in range(d.row_start[row], d.row_start[row + 1]):
            sights = slice(*d.sensor_start[d.sensor[k] : d.sensor[k] + 2])
            table[row, d.target[k], d.observation[sights]] = d.probability[k] * d.likelihood[sights]
    return table.reshape(model.n_actions, model.n_states, *table.shape[1:])


def tree_value(model, horizon=3):
    """The best total reward from the start, by a search of all histories. Costs are negated."""
    table = joint(model)
    labels = np.zeros(model.n_states) if model.visible is None else model.visible

    def value(mass, steps):
        if steps == 0:
            return 0.0
        parts = (mass * (labels == label) for label in set(labels[mass > 0]))
        return sum(max(worth(part, a, steps) for a in range(model.n_actions)) for part in parts)

    def worth(mass, a, steps):
        after = np.einsum("s,sto->ot", mass, table[a])
        future = sum(value(branch, steps - 1) for branch in after)
        return model.sign * model.rewards[a] @ mass + model.discount * future

    return value(model.start, horizon)


# A key is behind one of two doors, and a look tells which. The wrong door leads to a guard.
VAULT = """// A comment
@type: POMDP
@parameters

@reward_models
time noise
@nr_states
7
@nr_choices
11
@model
state 0 {9} [0, 0] init quiet
	action place [0, 0]
		1 : 1/4
		2 : 0.75
state 1 {3} [1, 0] quiet
	action look [2, 1]
		3 : 1
	action open [0, 5]
		5 : 1
	action force [0, 5]
		6 : 1
state 2 {3} [1, 0] quiet
	action look [2, 1]
		4 : 1
	action open [0, 5]
		6 : 1
	action force [0, 5]
		5 : 1
state 3 {1} [0, 0]
//[door=1]
	action enter [1, 0]
		5 : 1
state 4 {2} [0, 0] quiet
	action enter [1, 0]
		5 : 1
state 5 {4} [0, 0] goal "(key = 1)"
	action __NOLABEL__ [0, 0]
		5 : 1
state 6 {5} [0, 0] guard
	action bribe [0, 0]
		5 : 1
"""
