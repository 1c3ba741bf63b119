"""The public models and users' files in ``../shared``."""

import csv
import warnings

import numpy as np
import pytest

from rpomdp.errors import FormatError
from rpomdp.formats.loading import load
from tests.formats.samples import joint

BROKEN = {
    "RockSample_4_4.pomdp": "line 21: unknown key 'E:'",
    "ejs7.POMDP": "line 23: .* action 1 on reaching state 1 sum to 1.1",
    "crowdtp-test.pomdp": "line 5: .*did you mean 'observations'",
    "floatreset.pomdp": "line 41: unknown key 'OO:'",
    "frustration-robot-test.pomdp": "line 18: .*2 numbers, but needs 4",
    "piano.pomdpx": "line 116: .*such as desired_autonomy_0",
    "pypomdp-GridWorld.POMDP": "line 8: unknown key 'costs:'",
    "revealing-tiger.pomdp": "--discount",
}


def expected_rows(shared):
    with open(shared / "reference" / "expected.tsv") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def mdp_value(model, horizon):
    dynamics, values = model.dynamics, np.zeros(model.n_states)
    for _ in range(horizon):
        terms = dynamics.probability * values[dynamics.target]
        future = np.add.reduceat(terms, dynamics.row_start[:-1]).reshape(model.rewards.shape)
        values = (model.sign * model.rewards + model.discount * future).max(axis=0)
    return model.sign * model.start @ values


def test_sizes_rewards_and_mdp_values(shared):
    rows = expected_rows(shared)
    assert rows
    for row in rows:
        model, largest = load(shared / row["file"]), float(row["largest_reward"])
        sizes = [int(row[kind]) for kind in ("states", "actions", "observations")]
        assert [model.n_states, model.n_actions, model.n_observations] == sizes, row["file"]
        found = [np.abs(model.rewards).max(), mdp_value(model, 20)]
        expected = [largest, float(row["mdp_horizon_20"])]
        assert found == pytest.approx(expected, abs=1e-4 * largest), row["file"]


def test_every_other_file_loads_or_says_what_to_mend(shared):
    checked = {shared / row["file"] for row in expected_rows(shared)}
    for path in [*shared.glob("models/*"), *shared.glob("user-files/*")]:
        if path.name in BROKEN:
            with pytest.raises(FormatError, match=BROKEN[path.name]):
                load(path)
        elif path not in checked and path.suffix != ".tsv" and "RockSample_1" not in path.name:
            with warnings.catch_warnings(action="error"):
                assert load(path).n_states > 1


@pytest.mark.parametrize(
    ("factored", "flat"),
    [("Tiger", "Tiger.pomdp"), ("Hallway", "hallway.POMDP"), ("Hallway2", "hallway2.POMDP")],
)
def test_pomdpx_twins(shared, factored, flat):
    one, other = load(shared / "models" / f"{factored}.pomdpx"), load(shared / "models" / flat)
    np.testing.assert_allclose(joint(one), joint(other), atol=1e-6)
    np.testing.assert_allclose(one.rewards, other.rewards, atol=1e-6)
    np.testing.assert_allclose(one.start, other.start, atol=1e-6)


def test_the_factored_tag_avoid_has_the_flat_one_s_tables(shared):
    one, other = (load(shared / "models" / f"TagAvoid.{suffix}") for suffix in ("pomdpx", "pomdp"))
    assert np.array_equal(one.visible, np.arange(870) // 30)
    np.testing.assert_allclose(one.rewards, other.rewards, atol=1e-5)
    np.testing.assert_allclose(one.start, other.start, atol=1e-6)
    for action in range(5):
        # The two files give the target different moves in four states.
        apart = abs(one.transition_matrix(action) - other.transition_matrix(action)) > 1e-5
        assert set(apart.nonzero()[0]) <= {589, 773, 834, 837}
        assert abs(one.observation_matrix(action) - other.observation_matrix(action)).max() < 1e-5


def test_the_factored_rock_sample_has_the_flat_one_s_value(shared):
    one, other = (load(shared / "models" / f"RockSample_7_8.{s}") for s in ("pomdpx", "pomdp.gz"))
    assert mdp_value(one, 60) == pytest.approx(mdp_value(other, 60))
