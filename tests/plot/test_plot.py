import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import relkit as rk

NAME = "<b>$x_{ & y$"
PROBLEM = rk.Problem(
    {NAME: rk.Normal(0, 1), "S": rk.Normal(0, 1)}, lambda **x: 4 - 2 * x[NAME] - x["S"]
)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO())  # a name taken for mathtext would fail here


@pytest.fixture(scope="module")
def result():
    return rk.subset_simulation(PROBLEM, keep_samples=True, rng=0)


def test_the_curve_is_the_results(result, ax):
    assert rk.plot.curve(result, label=NAME, ax=ax) is ax
    assert np.array_equal(ax.lines[0].get_ydata(), result.curve().pf)
    ax.legend()


def test_levels_with_the_limit_state(result, ax):
    rk.plot.levels(result, problem=PROBLEM, ax=ax)
    assert np.array_equal(ax.lines[1].get_xydata(), result.levels[1].x)
    contour = ax.collections[0].get_paths()[0].vertices
    assert contour @ [2, 1] == pytest.approx(4)


def test_bars_are_ranked(result, ax):
    rk.plot.importance(rk.form(PROBLEM), ax=ax)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.8, 0.2])
    ax.clear()
    found = rk.sensitivities(result)
    rk.plot.sensitivities(found, ax=ax)
    assert ax.patches[0].get_width() == pytest.approx(
        max(found.std[NAME], found.mean[NAME]) / result.pf
    )


@pytest.mark.parametrize("estimator", [rk.monte_carlo, rk.importance_sampling])
def test_convergence_ends_at_the_result(estimator, ax):
    result = estimator(PROBLEM, rng=0)
    end = rk.plot.convergence(result, ax=ax).lines[0].get_xydata()[-1]
    assert end == pytest.approx([result.n_evals, result.pf])


def test_what_cannot_be_drawn_is_explained(result, ax):
    with pytest.raises(ValueError, match="keep_samples"):
        rk.plot.levels(rk.subset_simulation(PROBLEM, rng=0), ax=ax)
    with pytest.raises(ValueError, match="no history"):
        rk.plot.convergence(result, ax=ax)
    with pytest.raises(TypeError, match="ax must be"):
        rk.plot.curve(result, ax=ax.figure)


def test_notebook_tables_escape_names(result):
    system = rk.Problem(PROBLEM.inputs, rk.series(**{NAME: PROBLEM.model}))
    function = rk.failure_probability_function(PROBLEM, {(NAME, "mean"): (0, 1)}, n=500, rng=0)
    for shown in (
        rk.form(PROBLEM),
        rk.sensitivities(result),
        rk.failure_modes(system, result),
        function,
    ):
        page = shown._repr_html_()
        assert "<table>" in page
        assert "&lt;b&gt;$x_{ &amp; y$" in page
        assert NAME not in page
    assert result._repr_html_().count("<tr>") == 8 + len(result.levels)
