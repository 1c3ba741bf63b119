import io
import subprocess
import sys

import numpy as np
import pytest

import rpomdp
from rpomdp import OptionError

Figure = pytest.importorskip("matplotlib.figure").Figure
plots = pytest.importorskip("rpomdp.plots")
TIGER = rpomdp.load("tiger")


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_bounds_and_residual_are_the_history():
    solution, given = rpomdp.solve(TIGER), Figure().subplots(2)
    assert drawn(plots.plot_bounds(solution, ax=given[0])) is given[0]
    assert [line.get_ydata()[-1] for line in given[0].lines] == [solution.upper, solution.lower]
    low, high = given[0].get_ylim()
    assert low < solution.lower < solution.upper < high
    ax = drawn(plots.plot_residual(solution, ax=given[1]))
    assert ax.lines[0].get_xydata()[-1].tolist() == [solution.seconds, solution.residual]
    assert ax.get_yscale() == "log"


def test_a_plan_has_bounds_on_the_start_belief_and_no_residual():
    plan = rpomdp.plan(TIGER, gap=0.1)
    assert drawn(plots.plot_bounds(plan)).get_ylabel() == "value of the start belief"
    with pytest.raises(OptionError, match="no residual"):
        plots.plot_residual(plan)


def test_quality_against_radius(office):
    result = rpomdp.tradeoff(office.model, max_radius=1, trials=50)
    ax = drawn(plots.plot_tradeoff(result))
    assert legend(ax) == ["with the oracle", "without the oracle"]
    assert list(ax.containers[1][0].get_ydata()) == [s.without_oracle.mean for s in result.stages]


def test_two_states_give_the_upper_surface():
    solution = rpomdp.solve(TIGER)
    ax = drawn(plots.plot_values(solution))
    pieces = ax.collections[-1].get_segments()
    assert sum(np.ptp(piece[:, 0]) for piece in pieces) == pytest.approx(1)
    for p, value in np.concatenate(pieces):
        assert value == pytest.approx(solution.value([1 - p, p]))
    assert legend(ax) == list(TIGER.action_names)


def test_three_states_give_cells_that_tile_the_triangle_and_names_stay_text(hostile):
    ax = drawn(plots.plot_values(hostile))
    area, colours = 0, {}
    cells = ax.collections[0]
    for path, colour in zip(cells.get_paths(), cells.get_facecolors(), strict=True):
        x, y = path.vertices.T
        area += abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
        top = y.mean() / 0.75**0.5
        belief = [1 - x.mean() - top / 2, x.mean() - top / 2, top]
        action = hostile.vector_actions()[(hostile.vectors() @ belief).argmin()]
        assert colours.setdefault(tuple(colour), action) == action
    assert area == pytest.approx(3**0.5 / 4)
    assert legend(ax) == list(hostile.model.action_names)
    assert any("$\\frac{$" in text.get_text() for text in ax.texts)


@pytest.mark.parametrize("n", [2, 3])
def test_a_flat_value_function(n):
    model = rpomdp.POMDP([np.eye(n)], [np.eye(n)], np.zeros((1, n)), 0.5)
    assert legend(drawn(plots.plot_values(rpomdp.solve(model)))) == ["0"]


def test_an_office_with_values_a_region_and_a_run(office):
    model = office.model
    run = rpomdp.simulate(model, office, trials=1)
    ax = drawn(plots.plot_office(model, office, regions=[2], run=run))
    _, floor, _, region = ax.collections
    assert np.array_equal(floor.get_array(), office.state_values()[:-1])
    assert len(region.get_paths()) == len(office.regions[2])
    states = run.trace[run.trace[:, 0] < model.n_states - 1, 0]
    way = ax.lines[1].get_xydata()
    assert np.array_equal(way.round(), model.layout.coordinates[states // 4, ::-1])
    headings = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])
    assert np.array_equal(np.sign((way - way.round()).round(9)), headings[states % 4])
    assert legend(drawn(plots.plot_office(model))) == ["room", "goal"]


def test_what_cannot_be_drawn_is_refused(office):
    for draw, reason in [
        (lambda: plots.plot_values(office), "2 or 3 states"),
        (lambda: plots.plot_values(rpomdp.solve(TIGER, radius=0)), "one region"),
        (lambda: plots.plot_office(TIGER), "no floor plan"),
        (lambda: plots.plot_office(office.model, regions=[0]), "none was given"),
        (lambda: plots.plot_office(office.model, office, regions=[99]), "no region 99"),
        (lambda: plots.plot_tradeoff(office), "expected a Tradeoff"),
        (lambda: plots.plot_tradeoff(rpomdp.Tradeoff("time_limit", (), 0)), "no radius"),
    ]:
        with pytest.raises(OptionError, match=reason):
            draw()


def test_without_matplotlib_the_error_says_what_to_install():
    code = "import sys; sys.modules['matplotlib'] = None; import rpomdp.plots"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install matplotlib" in done.stderr.splitlines()[-1]
