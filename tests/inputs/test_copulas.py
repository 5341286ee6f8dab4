import mpmath as mp
import numpy as np
import pytest
from helpers import assert_agrees, assert_close, doubts_allowed
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relkit as rk

N = rk.Normal(0, 1)
FAMILIES = ["gaussian", "student", "clayton", "gumbel", "frank"]


def copula(family, **options):
    return rk.Copula(family, **options, **({"df": 4} if family == "student" else {}))


def pair(family, first=N, second=N, **options):
    return rk.Inputs({"a": first, "b": second}, copulas={("a", "b"): copula(family, **options)})


def student_cdf(df, t):
    half = mp.betainc(mp.mpf(df) / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
    return half if t < 0 else 1 - half


def student_quantile(p):
    """For four degrees of freedom it has a closed form."""
    root = mp.sqrt(4 * p * (1 - p))
    return mp.sign(p - 0.5) * 2 * mp.sqrt(mp.cos(mp.acos(root) / 3) / root - 1)


def second_given_first(family, theta, a, b):
    """From the textbook's distribution functions, in 200 digits."""
    theta, u, v = mp.mpf(theta), mp.ncdf(a), mp.ncdf(b)
    if family == "gaussian":
        return mp.ncdf((b - theta * a) / mp.sqrt(1 - theta**2))
    if family == "student":
        s, t = student_quantile(u), student_quantile(v)
        return student_cdf(5, (t - theta * s) / mp.sqrt((4 + s * s) * (1 - theta**2) / 5))

    def joint(u):
        if family == "clayton":
            return (u**-theta + v**-theta - 1) ** (-1 / theta)
        if family == "gumbel":
            return mp.exp(-(((-mp.log(u)) ** theta + (-mp.log(v)) ** theta) ** (1 / theta)))
        return -mp.log(1 + mp.expm1(-theta * u) * mp.expm1(-theta * v) / mp.expm1(-theta)) / theta

    step = mp.mpf(10) ** -90
    return (joint(u + step) - joint(u - step)) / (2 * step)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tau", [0.05, 0.5, 0.9])
def test_the_transform_agrees_with_high_precision_in_both_tails(family, tau):
    levels = [-12, -7.9, -3, 0.4, 5, 7.9, 12]
    u = np.array([[a, w] for a in levels for w in levels])
    with mp.workdps(200):
        for (a, w), b in zip(u, pair(family, tau=tau).to_physical(u)[:, 1], strict=True):
            p = second_given_first(family, copula(family, tau=tau).theta, mp.mpf(a), mp.mpf(b))
            truth = special.ndtri(float(p)) if p < 0.5 else -special.ndtri(float(1 - p))
            assert truth == pytest.approx(w, abs=1e-9)


@given(
    st.sampled_from(FAMILIES),
    st.floats(0, 0.98),
    st.sampled_from([0, 90, 180, 270]),
    st.lists(st.floats(-10, 10), min_size=3, max_size=3),
)
def test_round_trips_through_a_tree(family, tau, rotation, u):
    turned = {"rotation": rotation} if family in ("clayton", "gumbel") else {}
    own = copula(family, tau=tau * (-1 if rotation % 180 else 1), **turned)
    inputs = rk.Inputs([N] * 3, copulas={(2, 0): own, (1, 2): rk.Copula("frank", tau=0.3)})
    assert inputs.to_standard(inputs.to_physical(u)) == pytest.approx(u, abs=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_tau_theta_and_the_density(family, seed):
    inputs = pair(family, rk.Gumbel(3, 1), stats.t(5), tau=0.4)
    assert_close(stats.kendalltau(*inputs.sample(20_000, rng=seed).T)[0], 0.4, 0.005)
    assert copula(family, theta=copula(family, tau=0.4).theta).tau == pytest.approx(0.4)
    u, h = np.array([2.5, -1.0]), 1e-5 * np.eye(2)
    volume = np.linalg.det(inputs.to_physical(u + h) - inputs.to_physical(u - h)) / 4e-10
    expected = stats.norm.logpdf(u).sum() - np.log(volume)
    assert inputs.logpdf(inputs.to_physical(u)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("rotation", "signs"), [(90, (-1, 1)), (180, (-1, -1)), (270, (1, -1))])
@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_rotation_mirrors_the_inputs_of_its_pair(rotation, signs, names):
    turned = rk.Copula("clayton", theta=2, rotation=rotation)
    inputs = rk.Inputs(dict.fromkeys(names, N), copulas={("a", "b"): turned})
    point = {"a": 1.5 * signs[0], "b": -0.7 * signs[1]}
    expected = pair("clayton", theta=2).logpdf([1.5, -0.7])
    assert inputs.logpdf([point[name] for name in names]) == pytest.approx(expected)


@pytest.mark.parametrize("estimator", [rk.estimate, rk.subset_simulation])
@pytest.mark.parametrize(
    ("family", "z", "pf"),
    [
        ("gaussian", 3, 2.38054e-4),
        ("gaussian", 5, 9.21092e-9),
        ("gumbel", 3, 7.91286e-4),
        ("gumbel", 5, 1.67917e-7),
    ],
)
def test_both_inputs_far_out(estimator, family, z, pf, seed):
    problem = rk.Problem(pair(family, tau=0.5), lambda a, b: np.minimum(a, b), exceeds=z)
    with doubts_allowed():
        assert_agrees(estimator(problem, rng=seed), pf)


def test_form_on_both_inputs_far_out():
    both = rk.Problem(pair("gaussian", tau=0.5), lambda a, b: (5 - a, 5 - b), system="parallel")
    assert rk.form(both).pf == pytest.approx(9.21092e-9, rel=0.01)


def test_a_tree_may_hang_from_a_correlated_input(seed):
    inputs = rk.Inputs(
        dict.fromkeys("abc", N),
        correlation={("b", "c"): 0.6},
        copulas={("a", "b"): copula("gumbel", tau=0.5)},
    )
    a, b, c = inputs.sample(20_000, rng=seed).T
    assert_close([stats.kendalltau(a, b)[0], np.mean(b * c)], [0.5, 0.6], np.array([0.005, 0.009]))


def both_above(mean, std):
    """3, for Gumbel's copula with a theta of 2."""
    u, v = rk.LogNormal(mean, std).cdf(3), N.cdf(3)
    return 1 - u - v + np.exp(-np.hypot(np.log(u), np.log(v)))


def test_sensitivities_and_designs_hold_the_copula(seed, tmp_path):
    inputs = pair("gumbel", rk.LogNormal(1, 0.4), theta=2)
    problem = rk.Problem(inputs, lambda a, b: 3 - np.minimum(a, b))
    rk.estimate(problem, target_cov=0.02, rng=seed).save(tmp_path / "r")
    found = rk.sensitivities(rk.load(tmp_path / "r"))
    truth = (both_above(1, 0.401) - both_above(1, 0.399)) / 0.002
    assert_close(found.std["a"], truth, found.std_error.std["a"])
    assert np.isnan(found.correlation["a", "b"])
    f = rk.failure_probability_function(problem, {("a", "std"): (0.3, 0.45)}, rng=seed)
    assert_close(f(0.32), both_above(1, 0.32), f(0.32) * f.cov(0.32))


def test_form_takes_a_gradient_and_gives_derivatives():
    def run(mean, **options):
        inputs = pair("clayton", rk.Normal(mean, 1), rk.LogNormal(5, 1), tau=0.4)
        return rk.form(rk.Problem(inputs, lambda a, b: a + b - 4), **options)

    result = run(5, gradient=lambda a, b: {"a": 1, "b": 1})
    assert result.beta == pytest.approx(run(5).beta, rel=1e-5)
    truth = (run(5.01).beta - run(4.99).beta) / 0.02
    assert rk.sensitivities(result).beta.mean["a"] == pytest.approx(truth, rel=0.01)


def test_any_number_of_threads_and_any_batch_give_the_same_bits():
    space = pair("gumbel", stats.t(5), rk.Gumbel(1, 1), tau=0.5)._space
    u = 4 * np.random.default_rng(0).standard_normal((9000, 2))
    assert np.array_equal(space.physical(u, threads=3)[-7:], space.physical(u[-7:].copy()))


G = rk.Copula("gumbel", tau=0.5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: rk.Copula("joe", tau=0.5), "family must be"),
        (lambda: rk.Copula("gumbel"), "exactly one"),
        (lambda: rk.Copula("gumbel", tau=-0.5), "rotation of 90"),
        (lambda: rk.Copula("gumbel", theta=0.5), "between 1"),
        (lambda: rk.Copula("frank", tau=1), "within"),
        (lambda: rk.Copula("frank", tau=0.5, rotation=90), "sign is that of tau"),
        (lambda: rk.Copula("student", tau=0.5), "df must be given"),
        (lambda: rk.Inputs([N] * 3, copulas={(0, 1): G, (1, 2): G, (2, 0): G}), "circle"),
        (lambda: rk.Inputs([N] * 2, copulas={(0, 1): G, (1, 0): G}), "circle"),
        (lambda: rk.Inputs([N] * 2, copulas={(0, 5): G}), "not a pair of inputs"),
        (lambda: rk.Inputs([N, 1.0], copulas={(0, 1): G}), "constant"),
        (lambda: rk.Inputs([N] * 2, copulas={(0, 1): G}, correlation={(0, 1): 0.1}), "only one"),
    ],
)
def test_bad_arguments_are_named(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()
