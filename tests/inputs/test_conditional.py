import numpy as np
import pytest
from helpers import assert_agrees, assert_close, doubts_allowed
from scipy import stats

import relkit as rk

N = rk.Normal(0, 1)


def period(Hs):
    return rk.LogNormal(mu=0.1 + 1.489 * Hs**0.1901, sigma=0.04 + 0.1748 * np.exp(-0.2243 * Hs))


SEA = {"Tz": rk.Conditional(period), "Hs": rk.Weibull(shape=1.471, scale=2.776, shift=0.8888)}
SAMPLERS = [rk.estimate, rk.subset_simulation, rk.importance_sampling, rk.cross_entropy]
SAMPLERS += [rk.subset_importance_sampling, rk.line_sampling, rk.directional_sampling]


@pytest.mark.parametrize(("limit", "pf"), [(200, 2.07863e-5), (250, 1.21690e-6)])
def test_a_sea_state(limit, pf, seed):
    problem = rk.Problem(SEA, lambda Hs, Tz: Hs * Tz, exceeds=limit)
    with doubts_allowed():
        for estimator in [*SAMPLERS, rk.active_learning]:
            assert_agrees(estimator(problem, rng=seed), pf)
    assert rk.form(problem, start={"Hs": 12}).pf == pytest.approx(pf, rel=0.01)


def chain(mean=0.0):
    """c is normal with twice this mean, and a variance of 6."""
    inputs = {"a": rk.Normal(mean, 1), "b": rk.Conditional(lambda a: stats.norm(a, 1))}
    inputs["c"] = rk.Conditional(lambda a, b: rk.Normal(a + b, 1))
    return rk.Problem(inputs, lambda c: 8 - c)


def test_the_density_and_the_way_back():
    inputs, u = chain().inputs, np.array([[1.0, -7.0, 9.0]])
    joint = stats.multivariate_normal(cov=[[1, 1, 2], [1, 2, 3], [2, 3, 6]])
    assert inputs.logpdf(x := inputs.to_physical(u)) == pytest.approx(joint.logpdf(x))
    assert inputs.to_standard(x) == pytest.approx(u)


def test_what_a_loaded_result_can_do(seed, tmp_path):
    truth = 2 * stats.norm.pdf(8, scale=6**0.5)
    for result in (rk.form(chain()), rk.active_learning(chain(), rng=seed)):
        result.save(tmp_path / "r")
        found = rk.sensitivities(loaded := rk.load(tmp_path / "r"))
        error = np.nan_to_num(found.std_error.mean["a"], nan=1e-4 * truth)
        assert_close(found.mean["a"], truth, error)
        assert "conditional" in found.unavailable["mean", "c"]
        assert np.array_equal(loaded.failure_point, result.failure_point)
    with pytest.raises(ValueError, match="is not saved"):
        loaded.surrogate([0, 0, 0])


def test_a_design_moves_the_conditional_inputs_too(seed, tmp_path):
    rk.failure_probability_function(chain(), {("a", "mean"): (-1, 1)}, rng=seed).save(
        tmp_path / "f"
    )
    f = rk.load(tmp_path / "f")
    assert_close(f(0.8), stats.norm.sf(8, 1.6, 6**0.5), f(0.8) * f.cov(0.8))
    with pytest.raises(ValueError, match="conditional"):
        rk.failure_probability_function(chain(), {("b", "mean"): (-1, 1)})


def test_a_checkpoint_is_resumed(tmp_path):
    first = rk.estimate(chain(), rng=1, checkpoint=tmp_path / "c")
    stored = len(rk.load(tmp_path / "c").x)
    assert rk.estimate(chain(), rng=1, checkpoint=tmp_path / "c").pf == first.pf
    assert len(rk.load(tmp_path / "c").x) == stored


def test_a_vector_of_counts_given_their_rate(seed):
    counts = rk.Vector(rk.Conditional(lambda rate: stats.poisson(rate)), 5)
    problem = rk.Problem(
        {"rate": rk.Gamma(shape=3, scale=1), "n": counts}, lambda n: n.sum(axis=1), exceeds=50
    )
    assert_agrees(rk.monte_carlo(problem, n=20_000, rng=seed), stats.nbinom(3, 1 / 6).sf(49))
    with pytest.raises(ValueError, match="discrete"):
        rk.form(problem)


def test_a_spread_of_zero_is_a_load_that_is_absent(seed):
    inputs = {
        "on": stats.bernoulli(0.1),
        "S": rk.Conditional(lambda on: rk.Gumbel(5 * on, cov=0.2)),
    }
    result = rk.monte_carlo(rk.Problem(inputs, lambda S: 6 - S), n=50_000, rng=seed)
    assert_agrees(result, 0.1 * rk.Gumbel(5, 1).sf(6))


def narrowing(end):
    inputs = {"a": N, "b": rk.Conditional(lambda a: rk.Normal(0, (end - a) / end))}
    return rk.Problem(inputs, lambda a, b: 2.5 + a - b)


def test_an_invalid_parameter_names_its_sample():
    with pytest.raises(rk.ModelError, match=r"'b' has no value at a=3\.\d+: std must not be neg"):
        rk.monte_carlo(narrowing(3.9), n=10**6, rng=0)


def test_one_that_only_scouts_meet_does_not_stop_the_run(seed):
    problem = narrowing(7)
    assert_agrees(rk.estimate(problem, rng=seed), rk.monte_carlo(problem, n=10**6, rng=seed).pf)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda typo: N, "depends on 'typo', which is not an input"),
        (lambda b: N, "circle: b -> b"),
        (lambda: N, "names no input"),
        (lambda a: 2 * a, "no distribution"),
        (lambda a: rk.Normal(1 if a > 0 else 2, 1), "np.where"),
        (lambda a: rk.Normal(a.max(), 1), "mix samples"),
        (lambda a: rk.Normal(a * (1 + np.any(a > 5)), 1), "mix samples"),
        (lambda a: rk.LogNormal(a, 1), "mean must be positive"),
    ],
)
def test_a_bad_function_is_refused_at_once(function, words):
    with pytest.raises((ValueError, rk.ModelError), match=words):
        rk.Inputs({"a": N, "b": rk.Conditional(function)})


@pytest.mark.parametrize("option", ["correlation", "copula_correlation", "copulas"])
def test_it_has_no_other_dependence(option):
    value = rk.Copula("frank", tau=0.3) if option == "copulas" else 0.3
    with pytest.raises(ValueError, match="'Tz' is conditional"):
        rk.Inputs(SEA, **{option: {("Hs", "Tz"): value}})


def test_a_tail_beyond_scipys_own_quantiles():
    inputs = rk.Inputs({"a": N, "n": rk.Conditional(lambda a: stats.poisson(np.exp(a)))})
    count = inputs.to_physical([1.0, 10.0])[1]
    assert stats.poisson(np.e).sf(count) <= stats.norm.sf(10) < stats.poisson(np.e).sf(count - 1)


def test_a_result_keeps_its_samples_when_the_function_changes(seed):
    settings = {"gain": 2}
    inputs = {"a": N, "b": rk.Conditional(lambda a: rk.Normal(settings["gain"] * a, 1))}
    problem = rk.Problem(inputs, lambda b: 6 - b)
    sampled, learnt = rk.estimate(problem, rng=seed), rk.active_learning(problem, rng=seed)
    settings["gain"] = 0
    assert sampled.failure_samples["b"].min() >= 6
    with pytest.raises(ValueError, match="has changed"):
        learnt.surrogate([0, 0])


def test_each_element_of_a_vector_may_have_its_own_law():
    def layers(top, size=3):
        return rk.Weibull(top[:, None] * np.arange(1, size + 1), std=0.1 * top)

    inputs = rk.Inputs({"top": rk.Uniform(4, 6), "c": rk.Vector(rk.Conditional(layers), 3)})
    x = inputs.to_physical(u := np.tile([0.0, 1, 1, 1], (3, 1)))
    assert x[0, 1:] == pytest.approx([rk.Weibull(m, 0.5).quantile(N.cdf(1)) for m in (5, 10, 15)])
    assert inputs.to_standard(x) == pytest.approx(u)
    with pytest.raises(rk.ModelError, match="distributions for 3"):
        rk.Inputs({"top": rk.Uniform(4, 6), "c": rk.Conditional(layers)})
    with pytest.raises(ValueError, match="two axes"):
        rk.Vector(layers(np.ones(3)))


def test_a_loaded_result_has_the_same_sensitivities(tmp_path):
    inputs = {"a": rk.Weibull(10, 1), "c": rk.Conditional(lambda a: rk.Normal(a, 1))}
    result = rk.estimate(rk.Problem(inputs, lambda c: 15 - c), rng=1)
    result.save(path := tmp_path / "conditional.relkit")
    assert str(rk.sensitivities(rk.load(path))) == str(rk.sensitivities(result))
