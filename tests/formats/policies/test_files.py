"""Writing and reading policy files."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rpomdp
from rpomdp import FormatError, ModelWarning, OptionError, load_policy, save_policy

pytestmark = pytest.mark.filterwarnings("ignore::rpomdp.errors.ModelWarning")

XML = """<Policy><AlphaVector vectorLength="2" numObsValue="1" numVectors="2">
<Vector action="0" obsValue="0">1 2</Vector>
<SparseVector action="2" obsValue="0">
<Entry>0 5</Entry></SparseVector>
</AlphaVector></Policy>"""
PLANES = """# a comment
{ policyType => "MaxPlanesLowerBound", numPlanes => 2, planes => [
{ action => 0, numEntries => 2, entries => [ 0, 1, 1, 2 ] },
{ action => 2, numEntries => 1, entries => [ 0, 5 ] }
] }"""
ALPHA = "0\n1 2\n\n2\n5 0\n"
GRAPH = "0 0  1 2\n1 2  0 0\n2 1  0 0\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory, tiger):
    path = tmp_path_factory.mktemp("policy") / "given.txt"

    def read(content, model=tiger):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_policy(path, model)

    return read


@pytest.mark.parametrize("suffix", [".alpha", ".POLICY"])
@pytest.mark.parametrize("kind", ["plain", "cost", "previous", "visible start", "all visible"])
def test_vectors_come_back_exactly(example, tmp_path, kind, suffix):
    model, path = example(kind), tmp_path / f"p{suffix}"
    solution = rpomdp.solve(model, epsilon=0.01)
    save_policy(solution, path)
    back = load_policy(path, model)
    assert (back.status, back.residual, back.lower, back.upper) == ("imported", np.inf, None, None)
    for region in range(len(solution.regions)):
        assert np.array_equal(back.vectors(region), solution.vectors(region))
        assert np.array_equal(back.vector_actions(region), solution.vector_actions(region))


def test_an_imported_policy_runs_saves_and_starts_a_solve(tiger, solved_tiger, tmp_path):
    save_policy(solved_tiger, tmp_path / "t.alpha")
    back = load_policy(tmp_path / "t.alpha", tiger)
    runs = [rpomdp.simulate(tiger, s, trials=50).returns for s in (back, solved_tiger)]
    assert np.array_equal(*runs)
    assert back.agent("tiger-left").act() == tiger.action_index("open-right")
    assert rpomdp.solve(tiger, initial=back).iterations <= 2
    back.save(tmp_path / "t.npz")
    assert rpomdp.load_solution(tmp_path / "t.npz").status == "imported"


def test_costs_are_negated(example, tmp_path):
    solution = rpomdp.solve(example("cost"))
    save_policy(solution, tmp_path / "c.alpha")
    first = (tmp_path / "c.alpha").read_text().splitlines()[1]
    assert np.array_equal(np.array(first.split(), float), -solution.vectors()[0])


def test_regions_that_are_the_visible_values_in_another_order(example, tmp_path):
    model = example("visible start")
    solution = rpomdp.solve(model, regions=[[0, 2, 4], [1, 3]])
    save_policy(solution, tmp_path / "p.policy")
    assert np.array_equal(load_policy(tmp_path / "p.policy", model).vectors(1), solution.vectors(0))


@pytest.mark.parametrize("content", [XML, ALPHA, ALPHA.replace("\n", "\r\n").encode("utf-16")])
def test_the_content_tells_the_format(read, content):
    assert read(content).vectors().tolist() == [[1, 2], [5, 0]]
    assert read(gzip.compress(XML.encode())).vector_actions().tolist() == [0, 2]


def test_a_plane_is_never_chosen_for_a_state_that_it_leaves_out(read):
    assert np.allclose(read(PLANES).vectors(), [[1, 2], [5, -100 / (1 - 0.95)]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "is empty"),
        ("discount: 0.9", "starts with 'discount:'"),
        ("digraph policy {}", "cannot be read back"),
        ("0\n1 2\n\n3\n1 2\n", "line 4: a vector's action must be from 0 to 2, not '3'"),
        ("-1\n1 2\n", "line 1: a vector's action"),
        ("0\n1 2 3\n", "line 2: the vector has 3 values, but the model has 2 states"),
        ("0\n1 nan\n", "line 2: 'nan' is NaN"),
        ("0\n1,5 2\n", "line 2: '1,5' has a decimal comma"),
        ("0\n1 2\n1\n", "line 3: the file ends"),
        ("0 0 0 0\n1 0 0\n", "line 2: expected a node, its action and"),
        ("0 0 0 0\n0 0 0 0\n", "line 2: node 0 is given twice"),
        ("0 0 0 7\n", "line 1: a next node must be from 0 to 0"),
        ("<pomdpx/>", "line 1: this XML is no policy"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><Policy/>', "line 1: a DOCTYPE"),
        (XML[:-20], "line 5: invalid XML"),
        (XML.replace('Length="2"', 'Length="99999999999"'), "line 1: .* model needs 1 and 2"),
        (XML.replace('Vectors="2"', 'Vectors="3"'), "line 1: numVectors is 3"),
        (XML.replace(">1 2<", ">1<"), "line 2: the vector has 1 value"),
        (XML.replace('obsValue="0">1', 'obsValue="1">1'), "line 2: obsValue must be"),
        (XML.replace("0 5", "2 5"), "line 3: an entry's index"),
        (XML.replace("0 5", "0"), "line 4: an <Entry> holds"),
        (XML.replace("0 5", "0 inf"), "line 4: 'inf' is infinite"),
        ('<Policy><AlphaVector vectorLength="2" numObsValue="1"/></Policy>', "no vectors"),
        (PLANES.replace("numEntries => 1", "numEntries => 2"), "line 4: numEntries is '2'"),
        (PLANES.replace("action => 2", "act => 2"), "line 4: expected a plane"),
        (PLANES.replace("numPlanes => 2", "numPlanes => 3"), "numPlanes is 3"),
    ],
)
def test_bad_files(read, content, message):
    with pytest.raises(FormatError, match=f"given.txt.*{message}"):
        read(content)


@given(
    st.sampled_from([XML, PLANES, ALPHA, GRAPH]),
    st.integers(0, 250),
    st.integers(0, 4),
    st.sampled_from(["", "-", "9" * 30, "1e999", "\n", "]", "<", " 0", "²"]),
)
def test_damage_gives_a_policy_or_our_own_error(read, text, place, cut, patch):
    place %= len(text)
    try:
        solution = read(text[:place] + patch + text[place + cut :])
    except FormatError as error:
        assert "given.txt" in str(error)
    else:
        assert solution.action() in range(3)


def test_what_a_format_cannot_hold_is_refused(example, tiger, solved_tiger, tmp_path):
    regional, finite = rpomdp.solve(tiger, radius=0), rpomdp.solve(tiger, horizon=2)
    cases = [(regional, suffix, "regional") for suffix in rpomdp.POLICY_SUFFIXES]
    cases += [(finite, suffix, "finite-horizon") for suffix in (".pg", ".policy", ".dot")]
    cases += [
        (rpomdp.solve(example("visible")), ".pg", "visible"),
        (solved_tiger, ".txt", "end it"),
    ]
    for solution, suffix, reason in cases:
        with pytest.raises(FormatError, match=reason):
            save_policy(solution, tmp_path / f"p{suffix}")
    assert not list(tmp_path.iterdir())
    with pytest.raises(OptionError):
        save_policy(tmp_path / "p.alpha", solved_tiger)
    with pytest.raises(OptionError):
        load_policy(tiger, tmp_path / "p.alpha")


@pytest.mark.parametrize(
    ("kind", "horizon", "suffix", "note"),
    [
        ("plain", 2, ".alpha", "2 steps to go"),
        ("visible", None, ".alpha", "filled out"),
        ("previous", None, ".alpha", "copies of states"),
        ("visible", None, ".policy", "numbered as in the POMDPX"),
    ],
)
def test_what_is_restated_gets_a_warning(example, tmp_path, kind, horizon, suffix, note):
    solution = rpomdp.solve(example(kind), horizon=horizon, epsilon=0.01)
    with pytest.warns(ModelWarning, match=note):
        save_policy(solution, tmp_path / f"p{suffix}")


def test_a_graph_takes_the_vectors_beside_it(tiger, tmp_path):
    (tmp_path / "t.pg").write_text("0 0 7 -\n1 2 0 0\n")
    (tmp_path / "t.alpha").write_text(ALPHA)
    assert load_policy(tmp_path / "t.pg", tiger).vectors().tolist() == [[1, 2], [5, 0]]
    (tmp_path / "t.pg").write_text(GRAPH)
    with pytest.raises(FormatError, match=r"3 nodes .* 2 vectors"):
        load_policy(tmp_path / "t.pg", tiger)


def test_a_graph_alone_is_evaluated(read, tiger):
    # Listen once, and open the other door.
    expected = (-1 + 0.95 * (0.85 * 10 - 0.15 * 100)) / (1 - 0.95**2)
    assert read(GRAPH).vectors()[0] == pytest.approx([expected] * 2)
    with pytest.warns(ModelWarning, match="node 0 has no link for observation 'tiger-right'"):
        assert read("0 0 0 X\n").value() == pytest.approx(-20)
    with pytest.raises(FormatError, match="discount of 1"):
        read(GRAPH, tiger.with_discount(1))


@pytest.mark.parametrize(
    "name", ["tiger.95.h477", "cheese.95.h444", "paint.95.h442", "4x4.95.h445"]
)
def test_reference_graphs_earn_their_vectors(shared, read, name):
    model = rpomdp.load(shared / "models" / f"{name.rpartition('.')[0]}.POMDP")
    graph = shared / "reference" / f"{name}.pg"
    paired, alone = load_policy(graph, model), read(graph.read_text(), model)
    assert alone.value() == pytest.approx(paired.value(), abs=1e-3)


def test_the_reference_policy_in_the_older_syntax(shared):
    model = rpomdp.load(shared / "models" / "Tiger.pomdp")
    assert load_policy(shared / "reference" / "Tiger.policy", model).value() == 19.3711


@pytest.mark.parametrize("values", ["reward", "cost"])
@pytest.mark.parametrize(("discount", "horizon"), [(1, 2), (0.5, None), (0, 1)])
def test_the_filler_is_below_every_real_value(tmp_path, discount, horizon, values):
    gains = np.array([[3, -7], [0, -7 if discount < 1 else 0]])
    rewards = gains if values == "reward" else -gains
    sights = np.ones((2, 2, 1))
    model = rpomdp.POMDP([np.eye(2)] * 2, sights, rewards, discount, visible=[0, 1], values=values)
    solution = rpomdp.solve(model, horizon=horizon)
    save_policy(solution, tmp_path / "p.alpha")
    rows = np.array((tmp_path / "p.alpha").read_text().split(), float).reshape(-1, 3)
    assert rows[0, 2] < rows[-1, 2]
    assert load_policy(tmp_path / "p.alpha", model).action(1) == solution.vector_actions(1)[0]


@pytest.mark.parametrize("folder", ["R&D", "a & b", "Q&A;"])
def test_a_policy_may_name_its_model_with_a_bare_ampersand(read, folder):
    named = XML.replace("<Policy>", f'<Policy model="{folder}/tiger.pomdp">')
    assert read(named).value() == read(XML).value()
