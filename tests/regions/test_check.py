"""A sampler that loses a failure region must repair that, or say so."""

import numpy as np
import pytest
from cases import BLACK_BOXES, SERVICE_LIFE, SYSTEMS, WEDGE, YEARS, crashing, yearly_margins
from helpers import ALPHA, assert_agrees, assert_close, doubts_allowed, of_u, study
from scipy import stats

import relkit as rk

CASES = BLACK_BOXES | SYSTEMS
REPAIRING = [rk.importance_sampling, rk.cross_entropy, rk.subset_importance_sampling]
FLAGGING = [rk.subset_simulation, rk.line_sampling]


@pytest.mark.parametrize("name", CASES)
def test_estimate_loses_nothing(name, seed):
    problem, pf = CASES[name]
    runs = study(rk.estimate, problem, 4, rng=seed)
    assert runs.converged
    assert_close(runs.mean, pf, 0.025 * pf, allowance=0.01)


@pytest.mark.parametrize("method", REPAIRING)
@pytest.mark.parametrize("name", CASES)
def test_a_mixture_is_repaired(name, method, seed):
    problem, pf = CASES[name]
    with doubts_allowed():
        result = method(problem, max_evals=150_000, rng=seed)
    if result.converged or method is rk.importance_sampling:
        assert_close(result.pf, pf, result.cov * pf, allowance=0.05)
    assert result.n_evals <= 150_000


@pytest.mark.parametrize(
    ("method", "name"),
    [
        *((method, "steep mode likelier") for method in FLAGGING),
        (rk.subset_simulation, "no warning"),
        (rk.line_sampling, "crashes"),
    ],
)
def test_a_lost_region_is_flagged_only_by_the_check(name, method, seed):
    problem, pf = CASES[name]
    plain, checked = (
        study(
            method,
            problem,
            20,
            n=2000 if method is rk.subset_simulation else 100,
            check=check,
            rng=seed,
        )
        for check in (False, True)
    )
    assert np.array_equal(plain.estimates, checked.estimates)
    silent = [
        sum(r.converged and r.ci()[1] < pf for r in runs.results) for runs in (plain, checked)
    ]
    assert silent[1] <= stats.binom.isf(ALPHA, 20, 0.07)
    assert silent[0] > silent[1]


def test_lines_that_miss_most_of_a_wedge_are_flagged(seed):
    with doubts_allowed():
        result = rk.line_sampling(WEDGE, rng=seed)
    assert not result.converged or result.ci(1 - ALPHA)[1] > 0.05


@pytest.mark.parametrize("method", [*REPAIRING, *FLAGGING, rk.directional_sampling])
def test_a_sound_run_is_left_alone_and_the_check_keeps_its_allowance(method, seed):
    d = 2 if method is rk.directional_sampling else 12
    problem = rk.Problem(rk.StandardNormal(d), lambda x: 3.5 - x.sum(axis=1) / d**0.5)
    plain, checked = (study(method, problem, 12, check=c, rng=seed).results for c in (False, True))
    touched = [
        a.pf != b.pf or a.converged != b.converged for a, b in zip(plain, checked, strict=True)
    ]
    assert sum(touched) <= stats.binom.isf(ALPHA, 12, 0.01)
    for a, b in zip(plain, checked, strict=True):
        if a.pf == b.pf:
            assert 0 < b.n_evals - a.n_evals <= max(2000, a.n_evals / 4) + 6 * d


def test_the_check_says_when_it_has_no_room():
    with pytest.warns(rk.ReliabilityWarning, match="no room to check"):
        rk.importance_sampling(of_u(lambda u: 4 - u), centers=[4], n=900, max_evals=1000, rng=0)


@pytest.mark.parametrize("method", [rk.estimate, *REPAIRING, rk.subset_simulation, rk.monte_carlo])
def test_failed_runs_that_count_as_safe_tell_what_they_would_add(method, seed):
    options = {"n": 10**6} if method is rk.monte_carlo else {}
    with doubts_allowed():
        result = method(crashing("safe"), rng=seed, **options)
    assert_agrees(result, stats.norm.sf(4))
    assert_close(result.error_probability, stats.norm.sf(3.3), 0.1 * stats.norm.sf(3.3))
    assert f"pf would be {result.pf + result.error_probability:.2e}" in str(result)


def test_failed_runs_that_a_sampler_would_never_meet_are_reported(seed):
    problem = of_u(lambda u: np.where(u < -4, np.nan, 4 - u))
    with pytest.warns(rk.ReliabilityWarning, match="fails to run with a probability"):
        rk.line_sampling(
            rk.Problem(
                rk.StandardNormal(2), lambda x: np.where(x[:, 0] > 4.2, np.nan, 4.2 - x[:, 1])
            ),
            n=20,
            rng=seed,
        )
    with pytest.raises(rk.ModelError, match="on_error"):
        rk.directional_sampling(problem, rng=seed)


def test_rays_may_pass_where_the_model_is_undefined_if_that_cannot_matter(seed):
    def model(phi, S):
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.sin(np.radians(phi - 5))) - S

    problem = rk.Problem({"phi": rk.Normal(35, 3.5), "S": rk.Normal(0.5, 0.05)}, model)
    assert_agrees(rk.directional_sampling(problem, rng=seed), 7.43e-4)


def test_many_skewed_loads_hide_no_other_mode(seed):
    def model(x):
        return np.where(x[:, 0] > 4, -1.0, stats.gamma.isf(3e-5, 60) - x[:, 1:].sum(axis=1))

    problem = rk.Problem([rk.Normal(0, 1)] + [rk.Exponential(1)] * 60, model)
    assert_agrees(rk.estimate(problem, target_cov=0.1, rng=seed), 3e-5 + stats.norm.sf(4))


def test_a_service_life_is_cheap_even_as_one_black_box(seed):
    result = rk.estimate(rk.Problem(YEARS, lambda x: yearly_margins(x).min(axis=1)), rng=seed)
    assert_agrees(result, SERVICE_LIFE)
    assert result.n_evals < 60_000


def test_modes_in_unequal_units_are_scaled_and_keep_their_curve(seed):
    problem, pf = SYSTEMS["newtons and metres"]
    runs = study(rk.subset_simulation, problem, 40, check=True, rng=seed)
    assert_close(runs.mean, pf, runs.std_error, allowance=0.02)
    result = runs.results[0]
    low, high = (getattr(result.curve([0.008], level=1 - ALPHA), end)[0] for end in ("low", "high"))
    assert low < stats.norm.sf(3) + pf < high
    assert result.curve([0.0]).pf[0] == result.pf


def beside_a_plane(d, hidden):
    """The plane has a probability of 1e-6."""
    return rk.Problem(
        rk.StandardNormal(d + 1), lambda x: np.minimum(4.7534 - x[:, 0], hidden(x[:, 1:]))
    )


@pytest.mark.parametrize("method", [rk.estimate, rk.subset_importance_sampling])
def test_the_search_goes_on_until_all_of_many_like_modes_are_found(method, seed):
    limit = stats.norm.isf(1e-6 / 200)
    problem = rk.Problem(rk.StandardNormal(200), lambda x: (limit - x).min(axis=1))
    assert_agrees(method(problem, rng=seed), 1e-6)


def test_a_search_for_many_modes_that_the_budget_ends_is_not_trusted(seed):
    limit = stats.norm.isf(1e-6 / 100)
    problem = rk.Problem(rk.StandardNormal(100), lambda x: (limit - x).min(axis=1))
    with doubts_allowed():
        result = rk.estimate(problem, target_cov=0.15, max_evals=4000, rng=seed)
    assert not result.converged or result.ci(1 - ALPHA)[1] > 1e-6


@pytest.mark.parametrize("d", [10, 100])
@pytest.mark.parametrize("steep", ["plane", "sphere"])
def test_a_region_all_around_the_origin_neither_hides_nor_is_hidden(d, steep, seed):
    radius, unit = stats.chi.isf(1e-6, d), 50 if steep == "sphere" else 0.02
    problem = beside_a_plane(d, lambda x: unit * (radius - np.linalg.norm(x, axis=1)))
    assert_agrees(rk.estimate(problem, target_cov=0.1, rng=seed), 2e-6)


def test_six_components_that_must_all_fail_are_found(seed):
    sides = np.array([1, -1, 1, 1, -1, 1])
    problem = beside_a_plane(6, lambda x: 50 * (1.2 - sides * x).max(axis=1))
    assert_agrees(rk.estimate(problem, target_cov=0.1, rng=seed), 1e-6 + stats.norm.sf(1.2) ** 6)


def test_failure_from_too_little_scatter_is_reported(seed):
    problem = beside_a_plane(
        24, lambda x: 50 * (np.linalg.norm(x, axis=1) - stats.chi.ppf(1e-6, 24))
    )
    with pytest.warns(rk.ReliabilityWarning):
        assert not rk.subset_importance_sampling(problem, max_evals=30_000, rng=seed).converged


def test_failed_runs_that_cannot_be_measured_are_not_called_harmless(seed):
    problem = of_u(lambda u: np.where(np.abs(u - 1) < 0.001, np.nan, 3 - u), on_error="safe")
    result = rk.estimate(problem, rng=seed)
    assert result.n_errors == 0 or result.error_probability != 0
    assert "0.0% of pf" not in str(result)


@pytest.mark.parametrize("declared", [False, True])
def test_a_load_that_acts_in_one_case_of_twenty_is_found(declared, seed):
    def margins(R, case, lift):
        return 5.3 + R, 50 * (3.8 - lift * (case == 13))

    inputs = {"R": rk.Normal(0, 1), "case": stats.randint(0, 20), "lift": rk.Normal(0, 1)}
    model = margins if declared else lambda **x: np.minimum(*margins(**x))
    problem = rk.Problem(inputs, model, system="series" if declared else None)
    result = rk.estimate(problem, target_cov=0.1, rng=seed)
    assert_agrees(result, stats.norm.sf(5.3) + stats.norm.sf(3.8) / 20)


@pytest.mark.parametrize("method", [rk.estimate, rk.importance_sampling])
def test_a_declared_mode_that_acts_in_a_narrow_window_is_not_lost_in_silence(method, seed):
    def margins(x):
        return 5.6 - x[:, 0], 3.2 - x[:, 1] * (np.abs(x[:, 2] - 1.2) < 0.1)

    pf = stats.norm.sf(3.2) * (stats.norm.sf(1.1) - stats.norm.sf(1.3))
    problem = rk.Problem(rk.StandardNormal(3), margins, system="series")
    with doubts_allowed():
        result = method(problem, target_cov=0.15, max_evals=60_000, rng=seed)
    assert not result.converged or result.ci(1 - ALPHA)[1] > pf


@pytest.mark.parametrize("method", [rk.estimate, rk.importance_sampling])
def test_a_load_that_acts_in_three_sectors_is_sampled_in_all_of_them(method, seed):
    def model(R, angle, lift):
        return np.minimum(5.3 + R, 50 * (3.6 - lift * (angle % 120 < 12)))

    inputs = {"R": rk.Normal(0, 1), "angle": rk.Uniform(-50, 310), "lift": rk.Normal(0, 1)}
    result = method(rk.Problem(inputs, model), rng=seed)
    assert_agrees(result, stats.norm.sf(5.3) + stats.norm.sf(3.6) / 10)
    assert result.n_evals < 40_000


def test_five_switches_that_must_all_be_on_are_measured(seed):
    inputs = [rk.Normal(0, 1)] + [stats.bernoulli(0.1)] * 5
    problem = rk.Problem(inputs, lambda x: np.where(x[:, 1:].all(axis=1), -1, 4.75 - x[:, 0]))
    with pytest.warns(rk.ReliabilityWarning, match=r"nearer to (1\..e-05|[6-9]\..e-06)"):
        rk.subset_simulation(problem, n=3000, rng=seed)
    assert_agrees(rk.estimate(problem, rng=seed), 1e-5 + stats.norm.sf(4.75))


def test_rays_are_aimed_where_even_ones_would_not_reach_the_target(seed):
    problem = rk.Problem(rk.StandardNormal(6), lambda x: 5.5 - x.sum(axis=1) / 6**0.5)
    result = rk.directional_sampling(problem, rng=seed)
    assert_agrees(result, stats.norm.sf(5.5))
    assert "aimed" in result.message


def test_form_says_when_a_region_ends_just_beyond_its_design_point():
    inputs = {"v": rk.Normal(0, 1), "r": rk.Normal(0, 1)}
    problem = rk.Problem(inputs, rk.parallel(lambda v: abs(v - 2.05) - 0.05, lambda r: 2 - r))
    with pytest.warns(rk.ReliabilityWarning, match="safe again"):
        rk.form(problem)


@pytest.mark.parametrize("method", [rk.estimate, rk.subset_importance_sampling])
def test_a_sum_of_many_squares_hides_no_mode_of_other_inputs(method, seed):
    limit, pf = stats.chi2.isf(3e-7, 40), 3e-7 + stats.norm.sf(4.6)

    def model(u):
        rough = limit - np.square(u[:, :40]).sum(axis=1)
        return np.where(u[:, 40:].sum(axis=1) > 4.6 * 20**0.5, -1, rough)

    target = {"target_cov": 0.2} if method is rk.estimate else {}
    with doubts_allowed():
        result = method(
            rk.Problem(rk.StandardNormal(60), model), max_evals=300_000, rng=seed, **target
        )
    assert result.pf > 0.35 * pf or not result.converged


@pytest.mark.parametrize("method", [rk.estimate, rk.importance_sampling])
def test_failed_runs_in_many_regions_are_all_counted_or_not_at_all(method, seed):
    def model(u):
        return np.where((u[:, 1:] < -4.5).any(axis=1), np.nan, 4.5 - u[:, 0])

    found = method(rk.Problem(rk.StandardNormal(31), model, on_error="safe"), rng=seed)
    if method is rk.estimate or found.error_probability is not None:
        assert 0.55 < found.error_probability / (30 * stats.norm.sf(4.5)) < 1.6


@pytest.mark.parametrize("low", [0, 330])
def test_a_window_at_the_end_of_a_support_has_only_one_wall(low):
    inputs = {"d": rk.Uniform(0, 360), "g": rk.Normal(4, 1)}
    problem = rk.Problem(inputs, lambda d, g: (low - d, d - low - 30, g), system="parallel")
    assert rk.form(problem).pf == pytest.approx(stats.norm.sf(4) / 12, rel=0.01)


def test_a_curve_does_not_go_on_from_a_pilot_that_lost_the_governing_region(seed):
    def model(u):
        return np.minimum(
            0.5 * (5.8 - u[:, 0]), np.where(np.abs(u[:, 1] - 1) < 0.15, 3.7 - u[:, 2], 9)
        )

    thresholds = np.array([0.4, 0.8, 1.2])
    window = stats.norm.cdf(1.15) - stats.norm.cdf(0.85)
    exact = window * stats.norm.sf(3.7 - thresholds) + stats.norm.sf(5.8 - 2 * thresholds)
    for rng in range(seed, seed + 6):
        curve = rk.estimate(rk.Problem(rk.StandardNormal(3), model), rng=rng).curve(
            thresholds, level=1 - ALPHA
        )
        assert np.all(curve.high > exact)


@pytest.mark.parametrize("method", [rk.estimate, rk.importance_sampling])
def test_a_mode_that_needs_thirty_inputs_to_stay_ordinary_is_found(method, seed):
    def model(u):
        intact, load = (u[:, :30] < 2).all(axis=1), u[:, 30:40].sum(axis=1) / 10**0.5
        return np.where(intact & (load > 4.8), -1, 5.3 - u[:, 40])

    pf = stats.norm.cdf(2) ** 30 * stats.norm.sf(4.8) + stats.norm.sf(5.3)
    assert_close(method(rk.Problem(rk.StandardNormal(41), model), rng=seed).pf, pf, 0.05 * pf)


def test_a_corner_that_the_check_has_no_calls_to_reach_is_not_dropped(seed):
    effects = np.linalg.qr(np.random.default_rng(2).normal(size=(150, 3)))[0]

    def model(u):
        ductile, left, right = (u @ effects).T
        return np.where((left > 3.6) & (right > 3.2), -1, 5.5 - ductile)

    pf = stats.norm.sf(5.5) + stats.norm.sf(3.6) * stats.norm.sf(3.2)
    result = rk.importance_sampling(rk.Problem(rk.StandardNormal(150), model), rng=seed)
    assert_close(result.pf, pf, 0.05 * pf)


def k_of_n(k, n, depth):
    """Beside a plane in units so small that its values hide theirs. The parts are all unlike."""
    betas = depth + np.linspace(-0.1, 0.1, n)

    def model(u):
        return np.minimum(np.sort(betas - u[:, 1:], axis=1)[:, k - 1], 1e-3 * (4.4 - u[:, 0]))

    counts = np.ones(1)
    for p in stats.norm.sf(betas):
        counts = np.convolve(counts, [1 - p, p])
    return rk.Problem(rk.StandardNormal(n + 1), model), counts[k:].sum() + stats.norm.sf(4.4)


def test_a_hidden_mode_with_countless_regions_is_flagged(seed):
    with pytest.warns(rk.ReliabilityWarning, match="check"):
        rk.line_sampling(k_of_n(8, 60, 2.05)[0], rng=seed)


def test_estimate_measures_a_hidden_mode_with_countless_regions(seed):
    problem, pf = k_of_n(8, 60, 2.05)
    with doubts_allowed():
        assert_agrees(rk.estimate(problem, target_cov=0.15, max_evals=400_000, rng=seed), pf)


def test_all_corners_of_any_three_of_twelve_are_found(seed):
    def model(u):
        return np.where(np.count_nonzero(u[:, 1:] > 2.9, axis=1) >= 3, -1, 4.8 - u[:, 0])

    result = rk.estimate(rk.Problem(rk.StandardNormal(13), model), max_evals=10**6, rng=seed)
    assert_agrees(result, stats.binom.sf(2, 12, stats.norm.sf(2.9)) + stats.norm.sf(4.8))
    corners = np.unique(result.failure_samples.x[:, 1:] > 2.9, axis=0)
    assert np.count_nonzero(corners.sum(axis=1) == 3) > 0.85 * 220


@pytest.mark.parametrize("shared", [False, True])
def test_every_weak_joint_along_a_barrier_is_found(shared, seed):
    def model(x):
        place, load, joint = x[:, 0] % 20, x[:, 1], (x[:, 0] // 20).astype(int).clip(0, 4)
        strength = x[np.arange(len(x)), 2 + joint * (not shared)]
        return np.where(np.abs(place - 10) < 1, 5 + strength, 6.5) - load

    problem = rk.Problem([rk.Uniform(0, 100)] + [rk.Normal(0, 1)] * 6, model)
    for result in rk.replicate(rk.estimate, problem, 6, rng=seed).results:
        assert_agrees(result, 0.1 * stats.norm.sf(5 / 2**0.5))
        assert len(np.unique(result.failure_samples.x[:, 0] // 20)) == 5


def test_uneven_weights_are_not_trusted_early_at_a_loose_target(seed):
    problem = rk.Problem(rk.StandardNormal(2), lambda u: np.abs(u.sum(axis=1) - 5) - 0.02)
    pf = stats.norm.sf(4.98 / 2**0.5) - stats.norm.sf(5.02 / 2**0.5)
    with doubts_allowed():
        result = rk.importance_sampling(problem, target_cov=0.3, rng=seed)
    assert_agrees(result, pf)
    assert result.effective_samples > 60


def test_a_negligible_mode_with_countless_regions_changes_nothing(seed):
    problem, pf = k_of_n(8, 60, 2.7)
    with doubts_allowed():
        result = rk.estimate(problem, target_cov=0.15, max_evals=80_000, rng=seed)
    assert_agrees(result, pf)
    assert "countless" not in result.message


def test_a_hot_spot_of_a_mode_that_is_negligible_elsewhere(seed):
    def drop(radius):
        return 4 * np.exp(-(radius**2) / 0.09)

    def model(u):
        hot = 7.5 - drop(np.hypot(u[:, 0] - 0.5, u[:, 1] + 0.3)) - u[:, 2]
        return np.minimum(hot, 1e-3 * (5.2 - u[:, 3]))

    squares, step = np.linspace(0, 2, 20_000, retstep=True)
    density = stats.ncx2.pdf(squares + step / 2, 2, 0.34)
    pf = step * density @ stats.norm.sf(7.5 - drop(np.sqrt(squares + step / 2)))
    with doubts_allowed():
        result = rk.estimate(rk.Problem(rk.StandardNormal(4), model), max_evals=200_000, rng=seed)
    assert_agrees(result, pf + stats.norm.sf(5.2))


@pytest.mark.parametrize("estimator", [rk.line_sampling, rk.directional_sampling])
def test_a_thin_band_of_failed_runs_before_the_limit_is_not_dropped(estimator, seed):
    def margin(x):
        load = x.sum(axis=1) / 2
        return np.where(np.abs(load - 3.01) < 0.01, np.nan, 4.4 - load)

    problem = rk.Problem(rk.StandardNormal(4), margin, on_error="fail")
    with doubts_allowed():
        result = estimator(problem, rng=seed)
    truth = stats.norm.sf([4.4, 3.0]).sum() - stats.norm.sf(3.02)
    assert not result.converged or result.n_errors == 0 or result.pf > 0.7 * truth


def test_a_plane_behind_a_sum_of_many_skewed_terms_is_not_lost(seed):
    inputs = {"d": rk.Vector(rk.LogNormal(mu=-6.2, sigma=1), 80), "R": rk.Normal(300, 25)}
    problem = rk.Problem(
        inputs | {"S": rk.Normal(160, 20)}, lambda d, R, S: np.minimum(1 - d.sum(axis=1), R - S)
    )
    with doubts_allowed():
        runs = [rk.subset_simulation(problem, rng=10 * seed + i) for i in range(5)]
    plane = stats.norm.sf(140 / np.hypot(25, 20))
    assert sum(run.converged and run.pf < plane / 6 for run in runs) <= 1
