import numpy as np
import pandas as pd
import pytest
from helpers import assert_agrees, assert_close, doubts_allowed
from scipy import stats

import relkit as rk

N = rk.Normal(0, 1)


def smooth(size, length=0.2):
    places = np.linspace(0, 1, size)
    return np.exp(-(((places[:, None] - places) / length) ** 2))


def rough(size):
    return 0.8 ** np.abs(np.subtract.outer(range(size), range(size)))


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_model_gets_arrays(vectorized, seed):
    inputs = {
        "R": rk.Normal(20, 1),
        "S": rk.Vector([N, 2.0, rk.Normal(1, 2)]),
        "K": [[1, 2, 3], [4, 5, 6]],
    }
    problem = rk.Problem(
        inputs, lambda R, S, K: R - (K[..., 0, :] * S).sum(axis=-1), vectorized=vectorized
    )
    result = rk.monte_carlo(problem, n=5000, rng=seed)
    assert_agrees(result, stats.norm.sf(13 / 38**0.5))
    samples = result.failure_samples
    assert np.array_equal(samples["S"][:, 2], samples.to_frame()["S[2]"])
    assert samples["K"].shape == (len(samples), 2, 3)
    assert samples.to_frame()["pf share"].sum() == pytest.approx(result.pf)


def average(matrix):
    inputs = {
        "S": rk.Normal(7, 0.5),
        "R": rk.Vector(rk.Normal(10, 1), len(matrix), correlation=matrix),
    }
    return rk.Problem(inputs, lambda R, S: R.mean(axis=1) - S), 0.25 + matrix.mean()


@pytest.mark.parametrize("matrix", [smooth(300), rough(12)], ids=["smooth", "rough"])
def test_the_average_of_a_field(matrix, seed, tmp_path):
    problem, variance = average(matrix)
    with doubts_allowed():
        for estimator in (rk.estimate, rk.subset_simulation, rk.line_sampling, rk.active_learning):
            assert_agrees(estimator(problem, rng=seed), stats.norm.sf(3 / variance**0.5))
    gradient = {"S": -1, "R": np.full(len(matrix), 1 / len(matrix))}
    rk.form(problem, start={"R": 9}, gradient=lambda R, S: gradient).save(tmp_path / "r")
    result = rk.load(tmp_path / "r")
    assert result.beta == pytest.approx(3 / variance**0.5)
    assert result.importance == pytest.approx({"S": 0.25 / variance, "R": 1 - 0.25 / variance})
    assert " to " in str(result)


def test_a_smooth_field_takes_few_dimensions_and_keeps_its_correlation():
    field = rk.Vector(N, 400, correlation=smooth(400))
    inputs = rk.Inputs({"a": N, "field": field, "b": N}, correlation={("a", "b"): 0.5})
    rows = inputs.to_physical(np.eye(402)).T
    assert field.dim < 25
    assert np.abs(rows[1:-1] @ rows[1:-1].T - smooth(400)).max() <= 1.01 * field.dropped < 1e-9
    assert rows[0] @ rows[-1] == pytest.approx(0.5)
    x = inputs.sample(5, rng=0)
    assert inputs.to_physical(inputs.to_standard(x)) == pytest.approx(x, abs=1e-8)
    with pytest.raises(ValueError, match="does not fit"):
        inputs.to_standard(np.random.default_rng(0).standard_normal(402))


def test_pearsons_correlation_of_a_smooth_skewed_field():
    law = rk.LogNormal(10, 3)
    field = rk.Vector(law, 100, correlation=smooth(100))
    pearson = np.expm1(law.sigma**2 * rk.Inputs({"f": field}).copula_correlation) / 0.09
    assert np.abs(pearson - smooth(100)).max() <= field.dropped < 1e-3


@pytest.mark.parametrize("option", ["correlation", "copula_correlation"])
def test_a_vectors_elements_change_together(option, seed):
    def problem(std):
        loads = rk.Vector(rk.LogNormal(1, std), 4, **{option: rough(4)})
        return rk.Problem({"S": loads}, lambda S: 9 - S.sum(axis=1))

    def slope(method):
        return (method(problem(0.402)).pf - method(problem(0.398)).pf) / 0.004

    assert rk.sensitivities(rk.form(problem(0.4))).std["S"] == pytest.approx(slope(rk.form), 0.01)
    found = rk.sensitivities(rk.estimate(problem(0.4), target_cov=0.01, rng=seed))
    assert_close(found.std["S"], slope(rk.sorm), found.std_error.std["S"], allowance=0.02)
    assert found.std["S"] == pytest.approx(sum(found.std[f"S[{i}]"] for i in range(4)))
    assert found.to_frame()["derivative"].tolist() == [found.mean["S"], found.std["S"]]


def test_a_singular_field_has_no_derivatives_and_is_no_design_parameter(seed):
    problem, variance = average(smooth(50))
    found = rk.sensitivities(rk.form(problem))
    assert "singular" in found.unavailable["mean", "R"]
    assert found.beta.mean["S"] == pytest.approx(-(variance**-0.5), rel=1e-3)
    for name, words in (("R", "the array"), ("R[7]", "singular")):
        with pytest.raises(ValueError, match=words):
            rk.failure_probability_function(problem, {(name, "mean"): (9, 11)})
    f = rk.failure_probability_function(problem, {("S", "mean"): (6, 8)}, rng=seed)
    assert_close(f(7.5), stats.norm.sf(2.5 / variance**0.5), f(7.5) * f.cov(7.5))


def test_a_template_takes_elements_and_a_checkpoint_keeps_them(tmp_path):
    def solver(deck):
        (tmp_path / "deck").write_text(deck)
        return rk.CommandModel(
            ["awk", "{ print 1 - $1 - $2 }", "deck"],
            templates=[tmp_path / "deck"],
            parse=lambda folder: float((folder / "stdout.txt").read_text()),
        )

    inputs, options = {"S": rk.Vector(N, 40, correlation=smooth(40))}, {"n": 40, "rng": 0}
    problem = rk.Problem(inputs, solver("{{S[0]}} {{S[39]:.9e}}"))
    plain = rk.monte_carlo(rk.Problem(inputs, lambda S: 1 - S[:, 0] - S[:, 39]), **options)
    for _ in range(2):
        assert rk.monte_carlo(problem, **options, checkpoint=tmp_path / "c").pf == plain.pf
    assert rk.load(tmp_path / "c").x.shape == (40, 40)
    for deck in ("{{S}}", "{{S[40]}}"):
        with pytest.raises(ValueError, match=r"S\[0\] to S\[39\]"):
            rk.Problem(inputs, solver(deck))


def test_a_labelled_matrix_follows_the_labels_of_the_parameters():
    table = pd.DataFrame(rough(3), index=list("xyz"), columns=list("xyz"))
    means = pd.Series({"z": 3.0, "x": 1.0, "y": 2.0})
    inputs = rk.Inputs({"v": rk.Vector(rk.Normal(means, 1), correlation=table)})
    assert inputs.copula_correlation == pytest.approx(table.loc[means.index, means.index].values)
    for combine in (rk.Normal(means, 1).max_of, lambda low: rk.Truncated(rk.Normal(means, 1), low)):
        with pytest.raises(ValueError, match="labels"):
            combine(means.sort_index())
    with pytest.raises(ValueError, match="labels"):
        rk.Normal(means, means.sort_index())


def test_the_matrices_of_a_structure_are_read_by_their_labels():
    mass = pd.DataFrame(np.diag([1.0, 5.0]), index=["roof", "deck"], columns=["roof", "deck"])
    stiffness = pd.DataFrame([[9.0, -2], [-2, 2]], index=["deck", "roof"], columns=["deck", "roof"])
    ours, plain = (
        rk.dynamics.LinearStructure(mass, k, damping_ratio=0.05).natural_frequencies
        for k in (stiffness, [[2, -2], [-2, 9]])
    )
    assert ours == pytest.approx(plain)


FIELD = rk.Vector(N, 3, correlation=rough(3))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rk.Vector(N), "give the size"),
        (lambda: rk.Vector([N, N], 3), "for a size of 3"),
        (lambda: rk.Vector(N, 3, correlation=rough(4)), "shape"),
        (lambda: rk.Vector(N, 3, correlation=2 * np.eye(3) - 1), "semi-definite"),
        (lambda: rk.Inputs([FIELD]), "name the inputs"),
        (lambda: rk.Inputs({"a": [N, N]}), "rk.Vector"),
        (lambda: rk.Inputs({"a": FIELD, "a[1]": N}), "duplicate"),
        (lambda: rk.Inputs({"a": FIELD, "b": N}, correlation={("a[0]", "b"): 0.1}), "one Vector"),
    ],
)
def test_bad_arguments_are_named(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


def test_labels_that_cannot_be_followed_are_named():
    table = pd.DataFrame(rough(3), index=list("xyz"), columns=list("xyz"))
    with pytest.warns(rk.ReliabilityWarning, match="read by position"):
        rk.Vector(rk.Normal([1, 2, 3], 1), correlation=table)
    means = pd.Series([3.0, 1, 2]).sort_values()
    with pytest.raises(ValueError, match="one order"):
        rk.Vector(rk.Normal(means, 1), correlation=pd.DataFrame(rough(3)))
    with pytest.raises(ValueError, match="'c' and 'h' have their labels in another order"):
        rk.Inputs({"c": rk.Vector(rk.Normal(means, 1)), "h": means.sort_index()})


def test_the_noise_of_many_idle_elements_is_no_importance(seed):
    problem = rk.Problem({"R": N, "soil": rk.Vector(N, 1000)}, lambda R, soil: 3 + R)
    assert rk.monte_carlo(problem, n=100_000, rng=seed).importance["soil"] < 0.2


def test_elements_go_by_their_own_labels(tmp_path):
    piers = rk.Vector(rk.Normal(pd.Series([10.0, 20, 30], index=[1, 2, 3]), 1))
    inputs = rk.Inputs({"pier": piers, "S": N}, correlation={("pier[1]", "S"): 0.6})
    assert inputs.copula_correlation[0, 3] == pytest.approx(0.6)
    rk.monte_carlo(rk.Problem(inputs, lambda S: S), n=50, rng=0).save(tmp_path / "r")
    assert rk.load(tmp_path / "r").failure_samples["pier[3]"].mean() > 25
    table = pd.DataFrame(rough(3), index=list("zyx"), columns=list("zyx"))
    with pytest.raises(ValueError, match="another order"):
        rk.Inputs({"c": rk.Vector(N, 3, correlation=table), "h": pd.Series(1.0, list("xyZ"))})


def test_labels_of_a_tables_rows_and_of_conditional_parameters_are_checked():
    means = pd.Series([3.0, 1, 2], index=list("zyx"))
    with pytest.raises(ValueError, match="another order"):
        rk.Inputs({"c": rk.Vector(rk.Normal(means, 1)), "h": means.sort_index().to_frame()})
    layers = rk.Conditional(
        lambda k: rk.Normal(pd.DataFrame(np.outer(k, means), columns=means.index), 1)
    )
    table = pd.DataFrame(rough(3), index=list("xyz"), columns=list("xyz"))
    with pytest.raises(ValueError, match="another order"):
        rk.Inputs({"k": N, "c": rk.Vector(layers, 3), "h": pd.Series(1.0, list("wxyz"))})
    with pytest.raises(ValueError, match="one order"):
        rk.Inputs({"k": N, "c": rk.Vector(layers, 3, copula_correlation=table)})


def test_the_elasticity_of_unlike_elements_is_the_sum_of_theirs(seed):
    problem = rk.Problem({"v": rk.Vector(rk.Normal([100, 10], 1))}, lambda v: v @ [0.2, -1] - 7)
    beta = 3 / 1.04**0.5
    truth = -stats.norm.pdf(beta) / stats.norm.sf(beta) * 10 / 1.04**0.5
    assert rk.sensitivities(rk.form(problem)).elasticity.mean["v"] == pytest.approx(truth, rel=1e-4)
    found = rk.sensitivities(rk.estimate(problem, rng=seed)).elasticity
    assert_close(found.mean["v"], truth, found.std_error.mean["v"])
