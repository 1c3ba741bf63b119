"""An imported policy acts as its file says."""

import pickle
import warnings

import numpy as np
import pytest

import rpomdp
from rpomdp import FormatError, ModelWarning, load_policy, save_policy, simulate
from tests.policy.test_simulation import replay

# Listen twice and open the left door, whatever was heard. Node 1 has the best value.
STUBBORN = "0 0  2 2\n1 0  0 0\n2 1  1 1\n"


@pytest.fixture
def read(tmp_path, tiger):
    def read(name, text, model=tiger):
        (tmp_path / name).write_text(text)
        return load_policy(tmp_path / name, model)

    return read


def actions(policy, steps=6, **keywords):
    return simulate(policy.model, policy, trials=1, steps=steps, **keywords).trace[:, 1].tolist()


def test_a_graph_is_followed_from_its_best_node(read, tiger, tmp_path):
    graph = read("g.pg", STUBBORN)
    graph.save(tmp_path / "g.npz")
    for policy in (
        graph,
        rpomdp.load_solution(tmp_path / "g.npz"),
        pickle.loads(pickle.dumps(graph)),
    ):
        assert actions(policy) == [0, 0, 1] * 2
        run = simulate(tiger, policy, trials=2000)
        assert run.mean == pytest.approx(graph.value(), abs=4 * run.stderr)
        agent = policy.agent()
        for action in [0, 0, 1] * 2:
            assert agent.act() == action
            agent.observe(action, "tiger-left")
        save_policy(policy, tmp_path / "again.pg")
        assert (tmp_path / "again.pg").read_text() == STUBBORN


def test_a_graphs_first_node_depends_on_what_is_known(read):
    graph = read("g.pg", "0 0 0 0\n1 1 0 0\n2 2 0 0\n")
    assert [graph.agent(belief).act() for belief in (None, 0, 1)] == [0, 2, 1]
    assert actions(graph, known_start=True) in ([1, 0, 0, 0, 0, 0], [2, 0, 0, 0, 0, 0])


def test_after_another_action_than_its_nodes_a_graph_starts_again(read):
    agent = read("g.pg", STUBBORN).agent()
    agent.observe("open-right", 0)
    agent.observe("listen", 0)
    assert agent.act() == 0


def test_the_vectors_beside_a_graph_choose_only_its_first_node(read, tmp_path):
    (tmp_path / "g.alpha").write_text("0\n1 1\n0\n2 2\n1\n3 3\n")
    with pytest.warns(ModelWarning, match="from node 2, the graph has the value .* vector's 3"):
        assert actions(read("g.pg", STUBBORN)) == [1, 0, 0] * 2


def test_a_graph_runs_and_is_written_at_a_discount_of_one(read, tiger, tmp_path):
    (tmp_path / "g.alpha").write_text("0\n3 3\n0\n2 2\n1\n1 1\n")
    graph = read("g.pg", STUBBORN, tiger.with_discount(1))
    assert actions(graph) == [0, 1, 0] * 2
    save_policy(graph, tmp_path / "again.pg")
    assert (tmp_path / "again.pg").read_text() == STUBBORN


def test_a_missing_link_stays_at_its_node(read, tiger):
    with pytest.warns(ModelWarning, match="no link"):
        graph = read("g.pg", "0 1 0 0\n1 0 - -\n")
    assert actions(graph) == [0] * 6


def test_what_loses_a_graphs_links_says_so(read, tmp_path):
    with pytest.warns(ModelWarning, match="not its links"):
        save_policy(read("g.pg", STUBBORN), tmp_path / "g.alpha")
    with pytest.warns(ModelWarning, match="node 7, which the file lacks"):
        read("g.pg", STUBBORN.replace("2 2", "7 7"))


@pytest.mark.parametrize("links", [[3, 0, 0, 0, 0, 0], [0, 0]])
def test_damaged_links_are_refused(read, tmp_path, links):
    read("g.pg", STUBBORN).save(tmp_path / "g.npz")
    with np.load(tmp_path / "g.npz") as arrays:
        np.savez(tmp_path / "bad.npz", **(dict(arrays) | {"controller_links": np.array(links)}))
    with pytest.raises(rpomdp.SolutionError, match="links"):
        rpomdp.load_solution(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    "text",
    [
        "0\n-20 -20\n",
        '<Policy><AlphaVector vectorLength="2" numObsValue="1">'
        '<Vector action="0" obsValue="0">-20 -20</Vector></AlphaVector></Policy>',
    ],
)
def test_vectors_take_only_the_actions_that_they_name(read, tiger, tmp_path, text):
    read("p.txt", text).save(tmp_path / "p.npz")
    for policy in (read("p.txt", text), rpomdp.load_solution(tmp_path / "p.npz")):
        assert policy.action("tiger-left") == policy.agent("tiger-left").act() == 0
        assert simulate(tiger, policy, trials=20).mean == pytest.approx(-20, abs=0.01)


@pytest.mark.parametrize("kind", ["plain", "cost", "previous", "visible start"])
def test_the_simulator_acts_as_the_agent_of_vectors_does(example, tmp_path, kind):
    model = example(kind)
    solution = rpomdp.solve(model)
    with warnings.catch_warnings(action="ignore"):
        save_policy(solution, tmp_path / "p.alpha")
    policy = load_policy(tmp_path / "p.alpha", model)
    for seed in range(3):
        replay(model, policy, seed, 20, known_start=seed == 0)
    run = simulate(model, policy, trials=3000)
    assert run.mean == pytest.approx(solution.value(), abs=4 * run.stderr + 0.01)
    assert policy.agent().act() == policy.action()


def test_actions_are_read_by_name(read):
    assert read("p.alpha", "open-right\n1 2\n\n0\n3 0\n").vector_actions().tolist() == [2, 0]
    graph = read("g.pg", "0 listen 2 2\n1 0 0 0\n2 open-left 1 1\n")
    assert actions(graph) == [0, 0, 1] * 2
    for name, text in [("p.alpha", "lisen\n1 2\n"), ("g.pg", "0 lisen 0 0\n")]:
        with pytest.raises(FormatError, match="did you mean 'listen'"):
            read(name, text)


@pytest.mark.parametrize(
    ("word", "action"),
    [("go on", 0), ("go_on", 0), ("<stop>", 1), ("50", 2), ("-1", 3), ("0", 0), ("digraph", 5)],
)
def test_odd_names_are_read_and_an_index_stays_one(read, word, action):
    names = ["go on", "<stop>", "50", "-1", "0", "digraph"]
    model = rpomdp.POMDP(*np.ones((2, 6, 1, 1)), np.ones((6, 1)), 0.5, action_names=names)
    assert read("p.alpha", f"{word}\n2\n", model).action() == action
    assert read("g.pg", f"0 {word} 0\n", model).action() == action
