import numpy as np
import pytest
from helpers import assert_agrees, assert_calibrated, assert_close, of_u, study
from scipy import stats

import relkit as rk


def undefined(u):
    return np.where(u > 3.5, np.nan, 3 - u)


def raising(u):
    if np.any(u > 3.5):
        raise ValueError("the mesh is distorted")
    return 3 - u


@pytest.mark.parametrize(("on_error", "pf"), [("fail", 1.34990e-3), ("safe", 1.11727e-3)])
class TestPolicies:
    @pytest.mark.parametrize("model", [undefined, raising])
    def test_only_the_bad_samples_of_a_batch_are_affected(self, model, on_error, pf, seed):
        problem = of_u(model, on_error=on_error)
        result, u = (
            rk.monte_carlo(problem, n=500_000, rng=seed),
            problem.inputs.sample(500_000, rng=seed),
        )
        assert_agrees(result, pf)
        assert (result.n_errors, result.n_evals) == (np.count_nonzero(u > 3.5), 500_000)
        carried = result.n_errors / np.count_nonzero(u >= 3) if on_error == "fail" else 0
        assert result.error_share == pytest.approx(carried)
        assert f"failed runs   {result.n_errors}" in str(result)

    @pytest.mark.parametrize("estimator", [rk.subset_simulation, rk.subset_importance_sampling])
    def test_a_failed_run_is_no_rejected_move(self, estimator, on_error, pf, seed):
        runs = study(estimator, of_u(undefined, on_error=on_error), 150, rng=seed)
        assert_calibrated(runs, pf, allowance=0.01)
        shares = [result.error_share for result in runs.results]
        share = stats.norm.sf(3.5) / pf if on_error == "fail" else 0
        assert_close(np.mean(shares), share, stats.sem(shares), allowance=0.02)


def test_a_scalar_model_is_run_twice_only_on_its_failed_samples():
    seen = []
    model = rk.series(lambda x: 9.0)
    plain = rk.Problem(
        rk.StandardNormal(1),
        lambda x: seen.append(x[0]) or raising(x + 3),
        vectorized=False,
        on_error="fail",
    )
    result = rk.monte_carlo(plain, n=500, rng=0)
    assert len(set(seen)) == 500 <= len(seen) - result.n_errors <= 510
    assert result.n_errors == sum(u > 0.5 for u in set(seen))
    nested = rk.Problem(
        plain.inputs, rk.series(model, plain.model), vectorized=False, on_error="fail"
    )
    assert rk.monte_carlo(nested, n=500, rng=0).to_dict() == result.to_dict()


def test_a_misshapen_model_is_an_error_under_any_policy():
    with pytest.raises(rk.ModelError, match="one number"):
        rk.monte_carlo(of_u(lambda u: 1.0, on_error="fail"), n=10)
    with pytest.raises(ValueError, match="on_error"):
        of_u(abs, on_error="skip")
