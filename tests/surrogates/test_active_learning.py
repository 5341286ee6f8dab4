"""Active learning gives a true interval for few calls, or says why it cannot."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ALPHA, assert_agrees, assert_close, doubts_allowed, output_of
from scipy import stats

import relkit as rk

R, S = rk.LogNormal(mu=1.2, sigma=0.15), rk.LogNormal(mu=0.2, sigma=0.2)
RATIO, RATIO_PF = (
    rk.Problem({"R": R, "k": 2.0, "S": S}, lambda R, k, S: k * (R - S)),
    stats.norm.sf(4),
)
BETAS, TWO_PLANES = np.array([4.0, 4.2]), stats.norm.sf([4.0, 4.2]).sum()


def on_normals(model, d=4, **options):
    return rk.Problem(rk.StandardNormal(d), model, **options)


def counted(model):
    def counting(x):
        counting.sizes.append(len(x))
        return model(x)

    counting.sizes = []
    return counting


@pytest.fixture(scope="module")
def learnt():
    return rk.active_learning(RATIO, rng=1)


@pytest.mark.parametrize(
    "name", ["four_branches", "axial_bar", "hyperbolas", "parallel_4", "even_odds"]
)
def test_benchmarks(name, seed):
    benchmark = rk.benchmarks.get(name)
    result = rk.active_learning(benchmark.problem, rng=seed)
    assert result.audited
    assert result.cov < 0.0501
    assert_agrees(result, benchmark.pf)


@pytest.mark.parametrize("beta", [-1, 3, 6.4, 9])
def test_a_small_pf_is_as_cheap_as_a_large_one(beta, seed):
    model = counted(lambda u: np.exp(0.2 * u.sum(axis=1) / 10**0.5))
    result = rk.active_learning(on_normals(model, 10, exceeds=np.exp(0.2 * beta)), rng=seed)
    assert_agrees(result, stats.norm.sf(beta))
    assert result.n_evals == sum(model.sizes) < 200


def test_a_system_in_unequal_units_has_a_surrogate_for_each_output(seed):
    problem = on_normals(lambda u: (BETAS - u[:, :2]) * [1e6, 1e-3], system="series")
    result = rk.active_learning(problem, rng=seed)
    assert_agrees(result, TWO_PLANES)
    assert result.values.shape[1] == 2
    assert result.surrogate([0, 1, 0, 0]) == pytest.approx(3.2e-3, rel=0.01)


HIDDEN = {
    "jump": lambda u: np.where(u[:, 0] > 4, -1, 4.2 - u[:, 1]),
    "crash": lambda u: np.where(u[:, 0] > 4, np.nan, 4.2 - u[:, 1]),
    "steep": lambda u: np.minimum(1e4 * (4 - u[:, 0]), 4.2 - u[:, 1]),
    "verdict": lambda u: 1.0 - 2 * (u[:, :2] > BETAS).any(axis=1),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_what_cannot_be_learnt_is_sampled(name, seed):
    result = rk.active_learning(on_normals(HIDDEN[name], on_error="fail"), rng=seed)
    assert_agrees(result, TWO_PLANES)
    assert result.surrogate is None
    assert "sampling took over" in result.message
    if name == "crash":
        assert 0.4 < result.error_share < 0.95


def resonant(u):
    """Within a window of one input, a second one makes it fail. Elsewhere it has a mere trace."""
    return np.where(np.abs(u[:, 1] + 0.5) < 0.4, np.where(u[:, 2] > 3, 9.0, 0.6), 0.0)


@pytest.mark.parametrize("declared", [False, True])
def test_a_trace_of_a_mode_is_followed(declared, seed):
    def model(u):
        modes = np.column_stack([4.2 - u[:, 0], 5 + 0.1 * u[:, 3] - resonant(u)])
        return modes if declared else modes[:, 0] - resonant(u) * (1 + 9 * (u[:, 2] > 3))

    window = stats.norm.cdf(-0.1) - stats.norm.cdf(-0.9)
    within = stats.norm.sf(3) + stats.norm.cdf(3) * stats.norm.sf(4.2 if declared else 3.6)
    problem = on_normals(model, system="series" if declared else None)
    pf = window * within + (1 - window) * stats.norm.sf(4.2)
    with doubts_allowed():
        assert_agrees(rk.active_learning(problem, target_cov=0.1, rng=seed), pf)


def test_inputs_without_effect_are_tried_for_a_mode_of_their_own(seed):
    inputs = {"a": rk.Normal(0, 1), "b": rk.Normal(0, 1)}
    inputs |= {"pump": stats.bernoulli(0.02), "valve": stats.bernoulli(0.02)}
    problem = rk.Problem(
        inputs, lambda a, b, pump, valve: np.where(pump * valve * b > 1.5, -1, 4 - a)
    )
    hidden = 0.02**2 * stats.norm.sf(1.5)
    assert_agrees(rk.active_learning(problem, rng=seed), stats.norm.sf(4) + hidden)


def test_the_half_step_of_rounded_output_is_in_the_interval(seed):
    problem = on_normals(lambda u: np.round(4 - u[:, 0], 1), 1)
    study = rk.replicate(rk.active_learning, problem, 8, rng=seed)
    for result in study.results:
        assert_agrees(result, stats.norm.sf(3.95))


def test_a_resonance_that_scouts_step_over_is_met(seed):
    def model(u):
        return 4.5 - u[:, 0] - 0.3 * np.exp(0.3 * u[:, 2]) / np.hypot(u[:, 1] - 3.2, 0.08)

    tuning, size = np.meshgrid(np.linspace(-6, 8, 2801), np.linspace(-7, 7, 141))
    points = np.column_stack([0 * size.ravel(), tuning.ravel(), size.ravel()])
    weights = stats.norm.pdf(points[:, 1:]).prod(axis=1)
    pf = np.average(stats.norm.sf(model(points)), weights=weights)
    assert_agrees(rk.active_learning(on_normals(model, 3), target_cov=0.1, rng=seed), pf)


def test_a_sector_that_makes_the_known_mode_worse_is_met(seed):
    def model(x):
        return 10 - (3 + x[:, 0]) * (1 + 0.6 * (np.abs(x[:, 1] - 0.6) < 0.06)) - 0.3 * x[:, 2]

    problem = rk.Problem([rk.Normal(1, 1.2), rk.Uniform(0, 1), rk.Normal(0, 1)], model)
    pf = [0.88, 0.12] @ stats.norm.sf([6 / np.hypot(1.2, 0.3), 3.6 / np.hypot(1.92, 0.3)])
    with doubts_allowed():
        assert_agrees(rk.active_learning(problem, target_cov=0.1, rng=seed), pf)


def test_sporadic_failed_runs_are_not_ruled_out(seed):
    result = rk.active_learning(on_normals(lambda u: 4 - u[:, 0], 1, on_error="fail"), rng=seed)
    assert f"at a rate of {3 / result.n_evals:.1%}" in result.message


def test_a_thin_band_of_failed_runs_is_looked_for(seed):
    problem = on_normals(
        lambda u: np.where(np.abs(u[:, 1] - 2.5) < 0.12, np.nan, 4 - u[:, 0] - 0.1 * u[:, 1]),
        2,
        on_error="fail",
    )
    with doubts_allowed():
        result = rk.active_learning(problem, target_cov=0.1, rng=seed)
    assert_agrees(result, stats.norm.sf(2.38) - stats.norm.sf(2.62) + stats.norm.sf(4 / 1.005))


def test_a_budget_that_stints_the_scouts_for_an_idle_input_is_flagged(seed):
    with pytest.warns(rk.ReliabilityWarning, match="too few scouts"):
        rk.active_learning(on_normals(lambda u: 4 - u[:, 0], 2), max_evals=200, rng=seed)


@pytest.mark.parametrize("budget", [130, 160, 190, 220])
def test_a_surprising_failure_that_the_budget_cannot_follow_is_not_forgotten(budget, seed):
    def model(u):
        return np.where(u[:, 4:].sum(axis=1) > 8, -1.0, 4.5 - u[:, :4].sum(axis=1) / 2)

    with doubts_allowed():
        result = rk.active_learning(on_normals(model, 8), max_evals=budget, rng=seed)
    met = np.any((result.x[:, 4:].sum(axis=1) > 8) & (result.x[:, :4].sum(axis=1) < 6))
    assert not (met and result.converged)


def test_a_resonance_shows_where_the_known_mode_is_safest(seed):
    turn = stats.ortho_group.rvs(8, random_state=seed)

    def model(u):
        detuning, load = (u @ turn[:, :2]).T
        margin = np.minimum(5.8 * (1 - np.sqrt(2) / np.hypot(1, (detuning - 6) / 0.3)), 5.8 - load)
        return -np.expm1(-0.15 * margin)

    found = [rk.active_learning(on_normals(model, 8), target_cov=0.1, rng=seed + k) for k in (0, 1)]
    best = max(found, key=lambda result: result.pf)  # about one run in a hundred misses it
    assert_agrees(best, stats.norm.sf(5.8) + stats.norm.sf(5.7) - stats.norm.sf(6.3))


def test_a_case_of_three_inputs_that_worsens_the_known_mode(seed):
    def model(u):
        frost = (u[:, 1] < -1.7) & (u[:, 2] > 1.7) & (u[:, 3] > 1.5)
        return 5 - 5 * frost - u[:, 0] + 0.05 * u[:, 1:].sum(axis=1)

    share = stats.norm.sf(1.7) ** 2 * stats.norm.sf(1.5)
    for k in range(3):
        with doubts_allowed():
            result = rk.active_learning(on_normals(model, 5), max_evals=900, rng=seed + k)
        assert not result.converged or result.pf > share / 4


def test_the_seed_of_estimate_repeats_it():
    first = rk.estimate(RATIO, expensive=True)
    assert rk.estimate(RATIO, expensive=True, rng=first.seed).pf == first.pf


def test_inputs_without_effect_are_named(learnt, seed):
    inputs = {"a": rk.Normal(0, 1), "weak": rk.Normal(0, 1), "idle": rk.Normal(0, 1)}
    problem = rk.Problem(inputs, lambda a, weak, idle: 4 - a + 1e-3 * weak)
    with pytest.warns(rk.ReliabilityWarning, match="'idle' had no effect in any run"):
        result = rk.active_learning(problem, rng=seed)
    assert_agrees(result, stats.norm.sf(4))
    assert "The inputs 'idle' had no effect" in result.message
    assert "no effect" not in learnt.message


def test_a_thin_resonance_of_few_inputs_is_met(seed):
    def model(u):
        along, across = (u @ [[0.6, -0.8], [0.8, 0.6]]).T
        return np.minimum(5 - along, 5 * (1 - 2**0.5 / np.hypot(1, (across - 4.9) / 0.06)))

    band = stats.norm.sf(4.84) - stats.norm.sf(4.96)
    result = rk.active_learning(on_normals(model, 2), target_cov=0.1, rng=seed)
    assert_agrees(result, stats.norm.sf(5) + band)


def test_an_output_that_is_flat_until_a_gap_closes_is_sampled(seed):
    def model(u):
        return np.column_stack([4.2 - u[:, 1], np.minimum(1, 4 - u[:, 0])])

    assert_agrees(rk.active_learning(on_normals(model, system="series"), rng=seed), TWO_PLANES)


def test_failed_runs_hold_the_curve_up(seed):
    problem = on_normals(lambda u: np.where(u[:, 0] > 4.1, np.nan, 4 - u[:, 0]), on_error="fail")
    curve = rk.active_learning(problem, rng=seed).curve([-0.45], level=1 - ALPHA)
    assert curve.high[0] > stats.norm.sf(4.1)


def test_many_known_runs_do_not_end_learning(seed):
    problem = on_normals(lambda u: 5 - np.hypot(u[:, 0] + 0.7, 1.2 * u[:, 1]) + 0.3 * u[:, 2])
    x = problem.inputs.sample(300, rng=seed)
    result = rk.active_learning(problem, known=(x, problem.model(x)), rng=seed)
    assert "could not learn" not in result.message


def test_too_many_inputs_are_sampled(seed):
    result = rk.active_learning(on_normals(lambda u: 4 - u.sum(axis=1) / 150**0.5, 150), rng=seed)
    assert_agrees(result, stats.norm.sf(4))
    assert "over 100 inputs" in result.message


def test_a_solver_that_diverges_once_it_has_failed(seed):
    problem = on_normals(lambda u: np.where(u[:, 0] > 4, np.nan, 4 - u[:, 0]), on_error="fail")
    assert_agrees(rk.active_learning(problem, rng=seed), stats.norm.sf(4))


def test_failed_runs_that_count_as_safe_are_measured(seed):
    result = rk.active_learning(on_normals(HIDDEN["crash"], on_error="safe"), rng=seed)
    assert_agrees(result, stats.norm.sf(4.2))
    assert 0.5 < result.error_probability / stats.norm.sf(4) < 1.6


@pytest.mark.parametrize("behind", [np.nan, 1.0])
@pytest.mark.parametrize("depth", [0.25, 0.5])
def test_safety_behind_the_limit_state_is_left_out(behind, depth, seed):
    def model(u):
        return np.where(u[:, 0] > 3.5 + depth, behind, 3.5 - u[:, 0])

    result = rk.active_learning(on_normals(model, on_error="safe"), rng=seed)
    assert_agrees(result, stats.norm.sf(3.5) - stats.norm.sf(3.5 + depth))


def test_a_model_that_never_runs_says_why():
    with pytest.raises(rk.ModelError, match="licence"):
        rk.active_learning(on_normals(lambda u: {}["licence"]), rng=1)


def test_a_model_that_never_fails_is_flagged():
    with pytest.warns(rk.ReliabilityWarning, match="pf is unknown"):
        assert rk.active_learning(on_normals(lambda u: 1 + u[:, 0] ** 2, 2), rng=1).pf == 0


def test_rounded_output_and_a_discrete_input(seed):
    problem = rk.Problem(
        [rk.Normal(0, 1), stats.bernoulli(0.3)], lambda x: np.round(4 - x.sum(axis=1), 1)
    )
    pf = 0.7 * stats.norm.sf(3.95) + 0.3 * stats.norm.sf(2.95)
    assert_agrees(rk.active_learning(problem, rng=seed), pf)


@pytest.mark.parametrize("budget", [7, 14, 40, 70])
def test_a_budget_too_small_for_an_audit_is_marked(budget, seed):
    with pytest.warns(rk.ReliabilityWarning, match="no room for an audit"):
        result = rk.active_learning(RATIO, max_evals=budget, rng=seed)
    assert not result.audited
    assert not result.converged
    assert result.n_evals <= budget
    assert budget < 14 or 0.5 < result.pf / RATIO_PF < 2


@pytest.mark.parametrize("budget", [100, 300, 700])
def test_a_small_budget_hides_no_jump(budget, seed):
    with doubts_allowed():
        result = rk.active_learning(on_normals(HIDDEN["jump"]), max_evals=budget, rng=seed)
    assert result.n_evals <= budget
    assert result.ci(1 - ALPHA)[1] > TWO_PLANES


def test_the_result_has_what_others_have(learnt):
    rows = rk.sensitivities(learnt)
    step = rk.LogNormal(R.mean * 1.0001, R.std)
    slope = (stats.norm.sf((step.mu - 0.2) / np.hypot(step.sigma, 0.2)) - RATIO_PF) / R.mean / 1e-4
    assert_close(rows.mean["R"], slope, rows.std_error.mean["R"])
    assert learnt.importance["S"] == pytest.approx(0.64, abs=0.1)
    assert learnt.failure_samples.weights.sum() == pytest.approx(learnt.pf)
    assert learnt.history.n_evals[-1] == learnt.n_evals
    np.testing.assert_allclose(learnt.values, 2 * (learnt.x[:, 0] - learnt.x[:, 2]))


def test_the_curve_holds_near_pf_and_claims_nothing_beyond(seed):
    result = rk.active_learning(on_normals(lambda u: u[:, 0], exceeds=4), rng=seed)
    curve = result.curve([3.7, 4.3, 1.0], level=1 - ALPHA)
    exact = stats.norm.sf(curve.threshold)
    assert np.all((curve.low < exact) & (exact < curve.high))
    assert np.all(curve.high[:2] < 1.5 * exact[:2])
    assert curve.high[2] == 1


def test_the_surrogate_is_saved(learnt, tmp_path):
    learnt.save(tmp_path / "result")
    loaded, x = rk.load(tmp_path / "result"), learnt.failure_samples.x
    assert loaded.to_dict() == learnt.to_dict()
    np.testing.assert_allclose(loaded.surrogate(x), learnt.surrogate(x), atol=1e-9)
    np.testing.assert_allclose(loaded.surrogate(x), 2 * (x[:, 0] - x[:, 2]), atol=0.02)
    low, high = loaded.surrogate.band({"R": x[:, 0], "S": x[:, 2]})
    assert np.all(low < high)
    with pytest.raises(ValueError, match="outside its support"):
        loaded.surrogate([-1, 2, 1])


def test_known_runs_save_calls(learnt, seed):
    result = rk.active_learning(RATIO, known=(learnt.x, learnt.values), rng=seed)
    assert_agrees(result, RATIO_PF)
    assert result.n_evals < learnt.n_evals


def test_known_runs_of_another_model_do_not_decide_the_answer(learnt, seed):
    with doubts_allowed():
        result = rk.active_learning(RATIO, known=(learnt.x, learnt.values + 0.7), rng=seed)
    assert_agrees(result, RATIO_PF)


def test_a_known_failure_is_evidence(seed):
    def model(u):
        return np.where((np.abs(u[:, 0]) < 0.02) & (u[:, 1] > 3), -1, 5 - u[:, 2])

    with doubts_allowed():
        result = rk.active_learning(on_normals(model), known=([[0, 3.5, 0, 0]], [-1]), rng=seed)
    assert_agrees(result, (2 * stats.norm.cdf(0.02) - 1) * stats.norm.sf(3) + stats.norm.sf(5))


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"batch": 0}, "batch"),
        ({"batch": 201}, "batch"),
        ({"max_evals": 6}, "need 7 calls"),
        ({"known": [[3, 2, 1]]}, "pair"),
        ({"known": ([[3, 1]], [1])}, r"shape \(n, 3\)"),
        ({"known": ([[3, 2, 1]], [1, 2])}, r"shape \(1,\)"),
        ({"known": ([[3, 2, 1]], ["a"])}, "numbers"),
        ({"known": ([[3, 5, 1]], [1])}, "constant 'k'"),
        ({"known": ([[-3, 2, 1]], [1])}, "support"),
        ({"known": ({"R": [3]}, [1])}, "lacks the inputs 'S'"),
    ],
)
def test_bad_arguments(arguments, match):
    with pytest.raises((TypeError, ValueError), match=match):
        rk.active_learning(RATIO, **arguments)


def test_a_first_excursion_is_refused():
    with pytest.raises(ValueError, match="first excursion"):
        rk.estimate(rk.benchmarks.get("oscillator_1.2").problem, expensive=True)


def test_batches_follow_the_executor_and_nothing_else_does():
    model = counted(lambda u: 4 - u[:, 0])
    alone = rk.active_learning(on_normals(model), batch=6, threads=1, rng=1)
    assert all(size % 6 == 0 for size in model.sizes)
    with ThreadPoolExecutor(6) as pool:
        assert rk.active_learning(on_normals(model), executor=pool, threads=2, rng=1).pf == alone.pf


def test_the_linear_algebras_threads_change_no_bit():
    code = """
        import relkit as rk
        print(rk.active_learning(rk.benchmarks.get("four_variables").problem, rng=1).pf.hex())
    """
    assert output_of(code, OPENBLAS_NUM_THREADS="1") == output_of(code, OPENBLAS_NUM_THREADS="2")


class Interrupted(BaseException):
    pass


CALLS = []


def interruptible(u):
    if len(CALLS) == 3:
        CALLS.append(0)
        raise Interrupted
    CALLS.append(len(u))
    return 4 - u[:, 0] - 0.05 * u[:, 1] ** 2


@pytest.mark.filterwarnings("ignore:The model's code or data")
def test_a_checkpoint_resumes_with_its_own_choices(tmp_path):
    CALLS.clear()
    problem, options = on_normals(interruptible), {"rng": 1, "checkpoint": tmp_path / "file"}
    with pytest.raises(Interrupted):
        rk.estimate(problem, max_evals=2000, **options)
    with ThreadPoolExecutor(3) as pool:
        resumed = rk.estimate(problem, max_evals=10**5, executor=pool, **options)
    assert sum(CALLS) <= resumed.n_evals + 3  # a few are run again, to see if the model has changed
    assert resumed.pf == rk.estimate(problem, expensive=True, rng=1).pf


def test_estimate_learns_for_a_small_budget_unless_told_not_to(seed):
    assert rk.estimate(RATIO, max_evals=500, rng=seed).method == "active_learning"
    assert rk.estimate(RATIO, rng=seed).method != "active_learning"
    with doubts_allowed():
        assert rk.estimate(RATIO, max_evals=500, expensive=False, rng=seed).method == "monte_carlo"


def test_a_slow_model_is_pointed_to_it(monkeypatch):
    late = [0.0]

    def slow(u):
        late[0] += len(u)
        return u[:, 0]

    monkeypatch.setattr(time, "monotonic", lambda: late[0])
    assert "expensive=True" in rk.estimate(on_normals(slow), rng=1).message
    assert "expensive" not in rk.estimate(on_normals(lambda u: u[:, 0]), rng=1).message


def test_the_plots_show_the_calls_and_the_estimates(learnt):
    from matplotlib.figure import Figure

    points, course = Figure().subplots(2)
    rk.plot.calls(learnt, ax=points)
    assert [len(line.get_xdata()) for line in points.lines] == np.bincount(
        learnt.values <= 0
    ).tolist()
    assert rk.plot.convergence(learnt, ax=course).lines[0].get_ydata()[-1] == learnt.pf
