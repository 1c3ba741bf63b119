import numpy as np
import pytest

from rpomdp.common import limits
from rpomdp.errors import ModelWarning
from tests.formats import samples as x
from tests.formats.samples import DOOR, DOOR_DIAGRAMS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("text", [DOOR, DOOR_DIAGRAMS], ids=["tables", "diagrams"])
def test_the_sample_is_the_model_it_describes(read, text):
    model = read(text)
    moves = np.array([np.eye(4), np.kron([[1, 0], [1, 0]], [[0.25, 0.75], [0, 1]])])
    assert x.joint(model) == pytest.approx(
        moves[..., None] * np.tile([[0.9, 0.1], [0.3, 0.7]], (2, 1))
    )
    assert model.rewards.tolist() == [[-1, 4, -1, 4], [-1] * 4]
    assert model.start.tolist() == [0, 0, 0.5, 0.5]
    assert model.state_names == ("s0,shut", "s0,open", "s1,shut", "s1,open")
    assert (model.visible.tolist(), model.visible_names) == ([0, 0, 1, 1], ("s0", "s1"))
    assert model.observation_names == ("still", "draught")
    assert model.discount == 0.6


@pytest.mark.parametrize("seed", range(5))
def test_any_dependencies_flatten_to_their_product(read, seed):
    rng = np.random.default_rng(seed)
    letters = dict(a="a", b="b", x0="x", y0="y", z0="z", x1="X", y1="Y", z1="Z", o="o", p="p")
    sizes = dict(a=2, b=3, x=2, y=3, z=2, o=2, p=3)
    tables = {}

    def full(names, table, tag="ProbTable"):
        tables[names] = table
        return x.entries(("- " * table.ndim, " ".join(map(repr, table.ravel().tolist()))), tag=tag)

    def shape(names):
        return [sizes[name[0]] for name in names.split()]

    def factor(defined, parents):
        table = x.distributions(rng, *shape(parents), np.prod(shape(defined)))
        names = f"{parents} {defined}"
        return x.cond(defined, parents or "null", full(names, table.reshape(shape(names))))

    def reward(parents):
        return x.cond(
            "pay", parents, full(parents, rng.normal(size=shape(parents)), "ValueTable"), "Func"
        )

    def product(keys, result):
        inputs = ",".join("".join(letters[name] for name in key.split()) for key in keys)
        return np.einsum(f"{inputs}->{result}", *(tables[key] for key in keys))

    model = read(
        x.document(
            x.state_variable("y", 3)
            + x.state_variable("x", 2, seen=True)
            + x.state_variable("z", 2)
            + "".join(x.variable("ActionVar", name, sizes[name]) for name in "ab")
            + "".join(x.variable("ObsVar", name, sizes[name]) for name in "op"),
            factor("z0 y0", "x0") + factor("x0", ""),
            factor("y1", "z1 a y0 x1") + factor("x1", "z1 x0 y0 z0") + factor("z1", "b z0"),
            factor("o", "p y1 b") + factor("p", "x1 z0" if seed % 2 else "x1 z1"),
            reward("b y0") + reward("x1 a z0") + reward("p o y1"),
        )
    )
    keys = list(tables)
    assert model.start == pytest.approx(product(keys[:2], "xyz").ravel())
    assert x.joint(model) == pytest.approx(product(keys[2:7], "abxyzXYZop").reshape(6, 12, 12, 6))
    rewards = sum(product([*keys[2:7], key], "abxyz") for key in keys[7:])
    assert model.rewards == pytest.approx(rewards.reshape(6, 12))
    assert model.action_names[1] == "a0,a1"


def test_a_fully_observed_model_needs_no_start_or_observations(read):
    variables = x.state_variable("s", 3, seen=True) + x.variable("ActionVar", "a", 1)
    moves = x.cond("s1", "s0", x.entries(("* -", "uniform")))
    model = read(x.document(variables, "", moves, "", x.func("null", ("", "2"))))
    assert (model.n_observations, model.visible.tolist()) == (1, [0, 1, 2])
    assert model.start == pytest.approx([1 / 3] * 3)
    assert model.rewards.tolist() == [[2, 2, 2]]


def test_rows_that_cannot_come_about_may_be_left_out(read):
    variables = (
        x.state_variable("u", 2) + x.state_variable("v", 2) + x.variable("ActionVar", "a", 1)
    )
    start = x.cond("u0 v0", "null", x.entries(("- -", "uniform")))
    moves = x.cond("u1", "null", x.entries(("s1", "1")))
    moves += x.cond("v1", "u1", x.entries(("s1 s0", "1")))
    assert read(x.document(variables, start, moves, "", "")).dynamics.target.tolist() == [2] * 4


def test_a_large_flat_table_stays_sparse(read):
    variables = x.state_variable("s", 100_000, seen=True) + x.variable("ActionVar", "a", 2)
    moves = x.entries(("* - -", "identity"), ("a1 * *", "0"), ("a1 * s5", "1"))
    model = read(x.document(variables, "", x.cond("s1", "a s0", moves), "", ""))
    assert model.dynamics.target.tolist() == [*range(100_000), *[5] * 100_000]


@pytest.mark.parametrize("words", ["mend & go", "R&D; Q&A", "&copy; &#; &&", "<![CDATA[&]]> &"])
def test_a_bare_ampersand_may_stand_in_a_description(read, words):
    text = DOOR.replace("<Discount>", f"<Description>{words}</Description><Discount>")
    assert read(text).difference(read(DOOR)) is None


@pytest.mark.parametrize("written", ["a&b", "a&amp;b", "a&#38;b", "a&#x26;b", "<![CDATA[a&b]]>"])
def test_an_ampersand_in_a_name_is_the_same_however_written(read, written):
    text = DOOR.replace("still", written).replace("<pomdpx", '<pomdpx id="R&D; 1 > 0 &"')
    assert read(text).observation_names == ("a&b", "draught")


@pytest.mark.parametrize(
    ("functions", "averaged"),
    [
        ([("door0", "1 2")], False),
        ([("door1", "1 2")], True),
        ([("hear", "1 2")], True),
        ([("hear", "2 2")], False),
        ([("side1", "1 2")], False),  # each step has one next side
        ([("hear", "0.1 0.3"), ("hear", "0.2 0")], False),
        ([("hear", "0.1 0.3"), ("door1", "0.2 0")], True),
    ],
)
def test_rewards_count_as_averaged_only_where_their_sum_varies(read, functions, averaged):
    more = "".join(x.func(parent, ("-", values)) for parent, values in functions)
    model = read(DOOR.replace("</RewardFunction>", f"{more}</RewardFunction>"))
    assert model.rewards_averaged is averaged


def test_a_comment_may_stand_before_the_declaration(read):
    assert read("\n<!-- notes -->\n" + DOOR).difference(read(DOOR)) is None


def test_rows_near_one_get_a_warning(read):
    with pytest.warns(ModelWarning, match="door1 given act = push, door0 = shut sum to 0.99"):
        model = read(DOOR.replace("0.25 0.75", "0.25 0.74"))
    assert x.joint(model).sum(axis=(2, 3)) == pytest.approx(np.ones((2, 4)), abs=1e-14)


def line_of(text, piece):
    return f"line {text[: text.index(piece)].count(chr(10)) + 1}:"


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("0.25 0.75", "0.25 0.5", ["act = push, door0 = shut", "sum to 0.75"]),
        ("0.25 0.75", "0 0", ["act = push, door0 = shut", "sum to 0,"]),
        ("0.25 0.75", "-0.25 1.25", ["negative"]),
        ("0.25 0.75", "0,25 0,75", ["decimal comma"]),
        ("0.25 0.75", "NaN 0.75", ["NaN"]),
        ("0.25 0.75", "0.25", ["1 number,", "needs 2"]),
        ("0.25 0.75", "identity", ["two variables"]),
        (">4<", ">uniform<", ["not rewards"]),
        ("push shut -", "psuh shut -", ["act has no value 'psuh'", "'push'?"]),
        ("push shut -", "push -", ["2 values, but needs 3", "act door0 door1"]),
        ("act side0", "act sied0", ["unknown variable", "'side0'?"]),
        ("act side0", "act act", ["twice"]),
        ("act side0", "act side1", ["own parent"]),
        ("act side0", "act hear", ["observation variable"]),
        ("<Var>side0", "<Var>side1", ["such as side0"]),
        ("<Var>pay", "<Var>pays", ["'pay'?"]),
        ("shut open", "shut shut", ["twice"]),
        ('fullyObs="true"', 'fullyobs="true"', ["'fullyObs'?"]),
        ('fullyObs="true"', 'fullyObs="yes"', ["true or false"]),
        ('vname="hear"', 'vname="act"', ["two variables"]),
        ('vname="hear"', "", ["attribute vname"]),
        ("<NumValues>2", "<NumValues>two", ["whole number"]),
        ("<Parameter>", '<Parameter type="XX">', ["TBL or DD"]),
        ("<Discount>0.6</Discount>", "<Discont>0.6</Discont>", ["'Discount'?"]),
        ("<Discount>0.6", "<Discount>6", ["from 0 to 1"]),
        ("</Instance>", "</instance>", ["invalid XML", "mismatched tag"]),
        ("shut open", "&outside; open", ["undefined entity"]),
    ],
)
def test_a_broken_table_is_told_what_to_mend(refused, old, new, parts):
    refused(DOOR.replace(old, new, 1), line_of(DOOR, old), *parts)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("idref='stay'", "idref='stya'", "'stay'?"),
        (x.sub("persistent", var="door1"), x.sub("template", idref="stay"), "refers to itself"),
        ('type="uniform"', 'type="unifrom"', "'uniform'?"),
        ("var='side1'", "var='side0'", "persistent only"),
        ("var='side1'", "var='hear'", "not among"),
        ('val="draught"', 'val="still"', "two edges"),
        (x.leaf(0.25), "", "needs a <Node>"),
        (x.leaf(0.25), x.leaf("0.2 0.05"), "2 numbers"),
    ],
)
def test_a_broken_diagram_is_told_what_to_mend(refused, old, new, cause):
    assert old in DOOR_DIAGRAMS
    refused(DOOR_DIAGRAMS.replace(old, new, 1), cause)


def test_what_is_missing_or_circular_is_named(refused):
    refused(DOOR.replace("<Discount>0.6</Discount>", ""), "--discount")
    refused(
        DOOR.replace("act side0", "act door1")
        .replace("act door0", "act side1", 1)
        .replace("push shut", "push s0"),
        "circle",
    )
    refused(DOOR.replace("<Var>door0", "<Var>side0"), "defines side0 twice")
    refused(
        DOOR.replace(x.cond("side0", "null", x.entries(("-", "0 1"))), ""), "<CondProb> for side0"
    )
    refused(DOOR.replace("<NumValues>2", "<NumValues>99999999999"), "states are past the limit")
    refused("<Policy/>", "<Policy>, not <pomdpx>")


@pytest.mark.parametrize("declaration", ['[<!ENTITY a "0.6">]', 'SYSTEM "other.dtd"'])
def test_entities_and_outside_references_are_refused(refused, declaration):
    refused(DOOR.replace("<pomdpx", f"<!DOCTYPE pomdpx {declaration}><pomdpx"), "line 2", "DOCTYPE")


def test_nesting_is_limited(refused):
    refused("<pomdpx>" + "<a>" * 10_000, "levels of nesting")
    chain = {f"t{i}": x.sub("template", idref=f"t{i + 1}") for i in range(2000)}
    parameter = x.diagram(x.sub("template", idref="t0"), **chain)
    refused(DOOR.replace(x.entries(("-", "0 1")), parameter), "levels of nesting")


def test_templates_cannot_multiply_without_bound(refused, monkeypatch):
    monkeypatch.setattr(limits, "DIAGRAM_NODES", 1000)
    names = [f"v{i}" for i in range(12)]
    below = [*(x.sub("template", idref=name) for name in names[1:]), x.leaf(2.0**-12)]
    templates = {n: x.node(f"{n}0", s0=b, s1=b) for n, b in zip(names, below, strict=True)}
    start = x.diagram(x.sub("template", idref="v0"), **templates)
    variables = "".join(x.state_variable(n, 2) for n in names) + x.variable("ActionVar", "a", 1)
    text = x.document(
        variables, x.cond(" ".join(f"{n}0" for n in names), "null", start), "", "", ""
    )
    refused(text, "nodes and edges are past the limit")
