"""Modes that act only in some case: a switch, a class, a sector or a thin band."""

import numpy as np
import pytest
from helpers import ALPHA, assert_agrees, assert_close, doubts_allowed
from scipy import stats

import relkit as rk
from relkit.regions import rule
from relkit.regions.atlas import Atlas, Lead
from relkit.regions.evidence import Evidence
from relkit.running.run import Run


def test_idle_inputs_lead_to_a_rare_case(seed):
    def model(load, impact, lane, aberrant):
        return np.where((np.abs(lane - 1.5) < 0.05) & (aberrant > 0), 2.5 - impact, 5 - load)

    inputs = dict.fromkeys(["load", "impact", "lane"], rk.Normal(0, 1))
    problem = rk.Problem(inputs | {"aberrant": stats.bernoulli(0.02)}, model)
    case = 0.02 * (stats.norm.cdf(1.55) - stats.norm.cdf(1.45))
    for result in rk.replicate(rk.estimate, problem, 6, rng=seed).results:
        assert_agrees(result, case * stats.norm.sf(2.5) + stats.norm.sf(5))
        assert "no effect" not in result.message


@pytest.mark.parametrize("method", [rk.estimate, rk.subset_simulation, rk.importance_sampling])
def test_inputs_that_stay_idle_are_named(method, seed):
    inputs = dict.fromkeys(["load", "weak", "unused"], rk.Normal(0, 1))
    problem = rk.Problem(inputs, lambda load, weak, unused: 4 - load - 1e-3 * weak)
    with doubts_allowed():
        result = method(problem, rng=seed)
    assert not result.converged or "The inputs 'unused' had no effect" in result.message


def test_a_rare_class_between_ordinary_ones(seed):
    odds = np.array([0.3, 0.3, 0.001, 0.2, 0.149, 0.05])
    limits = np.array([9, 8, 3.5, 7, 6.5, 6])
    classes = stats.rv_discrete(values=(range(6), odds))()
    problem = rk.Problem(
        [classes, rk.Normal(0, 1)], lambda x: limits[x[:, 0].astype(int)] - x[:, 1]
    )
    for result in rk.replicate(rk.estimate, problem, 6, rng=seed, max_evals=200_000).results:
        assert_agrees(result, odds @ stats.norm.sf(limits))


@pytest.mark.parametrize("dim", [3, 12, 40])
def test_a_thin_slanted_band_is_followed_to_its_likeliest_point(dim, seed):
    def margin(u):
        return np.where((np.abs(1 + u[:, 0] - u[:, 1]) < 0.05) & (u[:, 2] > 3.5), -np.inf, 1.0)

    rng, errors = np.random.default_rng(seed), []
    for u in 2.5 * rng.standard_normal((10, dim)):
        u[1:3] = 1 + u[0] + rng.uniform(-0.04, 0.04), rng.uniform(4, 9)
        atlas = Atlas(margin, dim)
        atlas.leads = [Lead(u, -np.inf, 0)]
        atlas.follow(1e-6, lambda: 0)
        errors.append(np.linalg.norm(atlas.centres[0] - np.pad([-0.5, 0.5, 3.5], (0, dim - 3))))
    assert sorted(errors)[-3] < 1


def _channelled(angle):
    return 0.5 * np.cos(np.radians(angle)) + 2.2 * np.exp(-(((angle - 200) / 7) ** 2))


@pytest.mark.parametrize("method", [rk.estimate, rk.active_learning])
def test_a_sector_that_adds_to_the_known_mode(method, seed):
    problem = rk.Problem(
        [rk.Uniform(0, 360)] + [rk.Normal(0, 1)] * 4,
        lambda x: 5 - _channelled(x[:, 0]) - x[:, 1:].sum(axis=1) / 2,
    )
    pf = stats.norm.sf(5 - _channelled(np.arange(0, 360, 0.1))).mean()
    with doubts_allowed():
        results = rk.replicate(method, problem, 3, rng=seed, max_evals=100_000).results
    for result in results:
        assert_agrees(result, pf)


def test_small_targets_far_out_that_differ_in_strength(seed):
    targets = [(2.4, 2.8, 0.5, 0.9, 2.4), (-3.3, -2.9, -1.4, -1.0, 1.5), (-0.3, 0.3, 3.5, 4.0, 0.9)]

    def model(u):
        strength = np.full(len(u), 5.1)
        for a, b, c, d, own in targets:
            strength[(a < u[:, 0]) & (u[:, 0] < b) & (c < u[:, 1]) & (u[:, 1] < d)] = own
        return strength - u[:, 2]

    a, b, c, d, own = stats.norm.sf(targets).T
    pf = (a - b) * (c - d) @ own + stats.norm.sf(5.1)
    for result in rk.replicate(
        rk.estimate, rk.Problem(rk.StandardNormal(3), model), 5, rng=seed
    ).results:
        assert_agrees(result, pf)


@pytest.mark.parametrize("declared", [True, False])
def test_form_finds_the_steep_branch_behind_a_gap(declared):
    def margins(crest, gap, leg, pile):
        slam = 20 * np.maximum(crest - 0.2 * gap - 4.1, 0)
        return {"leg": 5.5 + leg - 0.3 * crest - slam, "pile": 5.8 + 0.2 * pile - crest}

    inputs = dict.fromkeys(["crest", "gap", "leg", "pile"], rk.Normal(0, 1))
    problem = rk.Problem(inputs, margins, system="series")
    if not declared:
        problem = rk.Problem(inputs, lambda **x: margins(**x)["leg"])
    steep = (5.5 + 20 * 4.1) / np.linalg.norm([20.3, 4, 1])
    assert rk.form(problem).design_points[0].beta == pytest.approx(steep, abs=1e-3)


@pytest.mark.parametrize("other", [4.0, 6.0])
def test_form_flags_a_load_case_within_a_mode(other):
    def margins(load, cold, sag):
        return {"strength": np.where(cold > 1.5, 2, 5.5) - load, "sag": other - sag}

    inputs = dict.fromkeys(["load", "cold", "sag"], rk.Normal(0, 1))
    with pytest.warns(rk.ReliabilityWarning, match="no design point accounts for"):
        rk.form(rk.Problem(inputs, margins, system="series"))


def test_subset_simulation_is_flagged_without_a_mode_as_likely_as_its_own(seed):
    def model(u):
        return np.minimum(
            0.1 * (4.9 - u[:, 0]), np.where(np.abs(u[:, 1] - 1) < 0.3, 4.3 - u[:, 2], 9)
        )

    pf = stats.norm.sf(4.9) + (stats.norm.cdf(1.3) - stats.norm.cdf(0.7)) * stats.norm.sf(4.3)
    with doubts_allowed():
        runs = rk.replicate(
            rk.subset_simulation, rk.Problem(rk.StandardNormal(3), model), 30, rng=seed
        )
    wrong = sum(result.converged and result.ci()[1] < pf for result in runs.results)
    assert wrong <= stats.binom.isf(ALPHA, 30, 0.05)


@pytest.mark.parametrize("method", [rk.estimate, rk.subset_importance_sampling])
@pytest.mark.parametrize("switch", [stats.bernoulli(0.01), rk.Uniform(0, 1)])
def test_switches_that_shift_the_known_mode_only_in_pairs(method, switch, seed):
    def model(x):
        lost = ((x[:, :12] > 0.99).reshape(-1, 4, 3).sum(axis=2) >= 2).any(axis=1)
        return 5.6 - 2 * lost - x[:, 12]

    problem = rk.Problem([switch] * 12 + [rk.Normal(0, 1)], model)
    lost = 1 - stats.binom.cdf(1, 3, 0.01) ** 4
    with doubts_allowed():
        results = rk.replicate(method, problem, 4, rng=seed).results
    for result in results:
        assert result.n_evals < 200_000
        assert_agrees(result, lost * stats.norm.sf(3.6) + (1 - lost) * stats.norm.sf(5.6))


def test_a_failure_beside_the_medians_that_no_sample_meets_is_not_passed(seed):
    inputs = rk.StandardNormal(2)
    result = rk.importance_sampling(rk.Problem(inputs, lambda u: 6 - u[:, 1]), rng=seed)
    problem = rk.Problem(inputs, lambda u: np.minimum(np.abs(u[:, 0]) - 1e-7, 6 - u[:, 1]))
    with Run("check", {"problem": problem, "rng": seed}) as run:
        evidence = Evidence(run, 2000)
        evidence.failure.add(np.array([0.0, 6.0]))
        evidence.failure.add(np.array([5e-8, 0.0]))
        assert "too thin" in rule.shortfall(evidence, result)


def test_form_finds_all_four_sides_of_biaxial_bending():
    def margins(x, y, other):
        return {"column": 6 - np.abs(x) - np.abs(y), "other": 6 - other}

    inputs = dict.fromkeys(["x", "y", "other"], rk.Normal(0, 1))
    result = rk.form(rk.Problem(inputs, margins, system="series"))
    assert result.pf == pytest.approx(4 * stats.norm.sf(6 / 2**0.5), rel=1e-3)


DROP = dict.fromkeys(["y", "load"], rk.Normal(0, 1))
DROP |= {"energy": rk.LogNormal(mu=0, sigma=0.6), "capacity": rk.LogNormal(mu=2, sigma=0.15)}
DROP_PF = (stats.norm.cdf(2.1) - stats.norm.cdf(2)) * stats.norm.sf(2 / np.hypot(0.6, 0.15))


def as_modes(y, load, energy, capacity):
    return {"hit": capacity - energy, "from": 2 - y, "to": y - 2.1, "burst": 5 - load}


def as_a_case(y, load, energy, capacity):
    return {"hit": capacity - energy * (np.abs(y - 2.05) < 0.05), "burst": 5 - load}


@pytest.mark.parametrize(
    ("model", "system"),
    [(as_modes, rk.series("burst", rk.parallel("hit", "from", "to"))), (as_a_case, "series")],
)
def test_a_declared_mode_in_a_narrow_window(model, system, seed):
    with doubts_allowed():
        study = rk.replicate(rk.estimate, rk.Problem(DROP, model, system=system), 12, rng=seed)
    assert sorted(result.pf for result in study.results)[1] > 0.7 * DROP_PF
    assert_close(study.mean, DROP_PF + stats.norm.sf(5), study.std_error)


def test_form_doubts_a_mode_without_a_design_point_beside_idle_inputs():
    with pytest.warns(rk.ReliabilityWarning, match="Mode hit has no design point|also fails"):
        assert not rk.form(rk.Problem(DROP, as_a_case, system="series")).converged


def test_form_does_not_pass_over_the_worst_sector():
    def margins(direction, speed, snow):
        shape = 0.6 + 0.7 * np.exp(-(((direction - 300) / 15) ** 2))
        return {"wind": 3500 - shape * speed**2, "snow": 5.5 - snow}

    inputs = {"direction": rk.Uniform(0, 360), "speed": rk.Gumbel(25, 2.5), "snow": rk.Normal(0, 1)}
    with doubts_allowed():
        result = rk.form(rk.Problem(inputs, margins, system="series"))
    assert not result.converged or result.beta < 5


@pytest.mark.parametrize(
    "column",
    [
        lambda u: 4.5 - u[:, 0] - 0.4 * np.abs(u[:, 1] + 0.1),
        lambda u: 9 - u[:, 2] - (u[:, 0] + 0.1) * u[:, 1],
    ],
)
def test_form_finds_the_mirror_image_of_a_single_design_point(column):
    system = rk.series(column=column, buckling=lambda u: 6 - u[:, 2])
    points = rk.form(rk.Problem(rk.StandardNormal(3), system)).design_points
    assert {np.sign(point.u[1]) for point in points if point.modes == ("column",)} == {-1, 1}


def test_sorm_finds_both_lobes_of_a_wind_rose():
    def margin(direction, speed):
        return 5.5 - speed - np.cos(np.radians(direction - 70)) ** 2

    problem = rk.Problem({"direction": rk.Uniform(0, 360), "speed": rk.Normal(0, 1)}, margin)
    directions = sorted(point.x[0] for point in rk.sorm(problem).design_points)
    assert directions == pytest.approx([70, 250], abs=8)


def test_form_mirrors_a_corner_that_has_a_window():
    def margins(heading, offset, energy, other):
        case = {"astray": 2.5 - np.abs(heading), "from": 1.3 - offset, "to": offset - 1.6}
        return case | {"impact": 2 - energy, "other": 6 - other}

    inputs = dict.fromkeys(["heading", "offset", "energy", "other"], rk.Normal(0, 1))
    system = rk.series("other", rk.parallel("astray", "from", "to", "impact"))
    exact = 2 * stats.norm.sf(2.5) * (stats.norm.sf(1.3) - stats.norm.sf(1.6)) * stats.norm.sf(2)
    assert rk.form(rk.Problem(inputs, margins, system=system)).pf == pytest.approx(exact, rel=0.02)
