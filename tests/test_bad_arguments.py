"""Every argument of every public callable, replaced in turn by nonsense.

Each call must either raise a clear error or give a result without an unexplained NaN.
"""

import inspect
import math
import warnings

import matplotlib
import numpy as np
import pytest
from helpers import doubts_allowed
from matplotlib import pyplot

import relkit as rk
from relkit import dynamics as dyn

NONSENSE = [None, "text", math.nan, math.inf, 0, -1, 10**30, 1e300, 1e-300, True, 2j, object()]
NONSENSE += [[], {}, [[1, 2], [3]], np.zeros((2, 3, 2)), np.array([np.nan, 1])]
EXPECTED = TypeError, ValueError, MemoryError, FileNotFoundError, rk.ModelError

INPUTS = rk.Inputs({"R": rk.LogNormal(10, 1), "S": rk.Normal(8, 1)})
PROBLEM = rk.Problem(INPUTS, rk.series(lambda R, S: R - S))
LOAD, OSCILLATOR = dyn.WhiteNoise(1, 0.1, 1), dyn.Oscillator(6, 0.05)
BRACED = dyn.ShearBuilding([1, 1], [90, 70], devices=dyn.Hysteretic(50, 0.01, 0.02))
SHAKEN = rk.FirstExcursion(OSCILLATOR, LOAD, 0.6)
FITTED = rk.fit(rk.Normal, [1, 2, 4])
BOX = {("R", "mean"): (9, 11)}
with doubts_allowed():
    RESULT, EXCURSION = (rk.monte_carlo(problem, n=500, rng=0) for problem in (PROBLEM, SHAKEN))
    F = rk.failure_probability_function(PROBLEM, BOX, n=200, rng=0)
    LEVELS = rk.subset_simulation(PROBLEM, n=60, keep_samples=True, rng=0)
    STUDY = rk.replicate(rk.monte_carlo, PROBLEM, 2, n=200, rng=0)
    LEARNT = rk.active_learning(PROBLEM, max_evals=12, rng=0)
    PLOTS = {
        "calls": {"result": LEARNT},
        "curve": {"result": RESULT},
        "levels": {"result": LEVELS},
        "convergence": {"result": RESULT},
        "sensitivities": {"found": rk.sensitivities(RESULT)},
        "importance": {"result": rk.form(PROBLEM)},
        "function": {"f": F},
        "trajectories": {"problem": SHAKEN, "result": EXCURSION},
        "passages": {"found": rk.first_passages(SHAKEN, EXCURSION)},
        "hysteresis": {"building": BRACED, "record": [0, 1], "dt": 0.1},
        "probability": {"fitted": FITTED},
        "comparison": {"studies": {"one": STUDY}},
    }
SMALL = {"problem": PROBLEM, "n": 60, "max_evals": 2000}
MOMENTS = {"mean": 2.0, "std": 0.5}

CALLS = [
    *((family, MOMENTS) for family in (rk.Normal, rk.LogNormal, rk.Gumbel, rk.Weibull, rk.Gamma)),
    (rk.LogNormal, {"mu": 0, "sigma": 1}),
    *((family, {"shape": 2, "scale": 1}) for family in (rk.Weibull, rk.Gamma)),
    *((family, MOMENTS) for family in (rk.Frechet, rk.Uniform)),
    (rk.Beta, MOMENTS | {"high": 5}),
    (rk.Beta, {"a": 2, "b": 3}),
    (rk.Vector, {"dist": rk.Gumbel(0, 1), "size": 2}),
    (rk.Conditional, {"function": lambda R: rk.Normal(R, 1)}),
    (rk.Copula, {"family": "student", "tau": 0.3, "df": 4}),
    *((rk.Copula, {"family": family, "theta": 2}) for family in ("clayton", "gumbel", "frank")),
    (rk.fit, {"family": rk.Weibull, "data": [1, 2, 4], "shift": 0.5}),
    *((method, {"x": 1}) for method in (FITTED.pdf, FITTED.cdf, FITTED.sf)),
    (rk.Gamma(2, 1).max_of, {"count": 50}),
    (rk.Exponential, {"mean": 1}),
    (rk.Uniform, {"low": 0, "high": 1}),
    (rk.Truncated, {"dist": rk.Normal(0, 1), "low": -2, "high": 2}),
    (rk.Inputs, {"marginals": [rk.Gumbel(0, 1)] * 2}),
    (rk.StandardNormal, {"d": 2}),
    (INPUTS.sample, {"n": 3}),
    (INPUTS.to_physical, {"u": [0, 0]}),
    *((method, {"x": [9, 9]}) for method in (INPUTS.to_standard, INPUTS.logpdf)),
    (rk.Problem, {"inputs": INPUTS, "model": lambda R: R - 9}),
    (rk.CommandModel, {"command": ["true"], "parse": float}),
    (rk.Gumbel(0, 1).quantile, {"p": 0.5}),
    *((join, {"mode": lambda R: R - 9}) for join in (rk.series, rk.parallel)),
    (rk.ModifiedMetropolis, {}),
    (rk.Hybrid, {}),
    *((method, SMALL) for method in (rk.monte_carlo, rk.subset_simulation, rk.cross_entropy)),
    *((method, SMALL) for method in (rk.subset_importance_sampling, rk.importance_sampling)),
    *((method, SMALL) for method in (rk.line_sampling, rk.directional_sampling)),
    *((method, {"problem": PROBLEM, "max_evals": 2000}) for method in (rk.form, rk.sorm)),
    (rk.estimate, {"problem": PROBLEM, "max_evals": 2000, "expensive": False}),
    (rk.active_learning, {"problem": PROBLEM, "max_evals": 12}),
    *((method, {"x": [9, 9]}) for method in (LEARNT.surrogate.__call__, LEARNT.surrogate.band)),
    (rk.excursion_sampling, SMALL | {"problem": SHAKEN}),
    (rk.replicate, {"estimator": rk.subset_simulation, "problem": PROBLEM, "runs": 2}),
    (rk.sensitivities, {"result": RESULT}),
    (rk.failure_modes, {"problem": PROBLEM, "result": RESULT}),
    (rk.first_passages, {"problem": SHAKEN, "result": EXCURSION}),
    (rk.failure_probability_function, SMALL | {"parameters": BOX}),
    (rk.optimize_design, {"f": F, "cost": sum, "max_pf": 0.1}),
    *((method, {"theta": [10]}) for method in (F.__call__, F.cov, F.ci, F.gradient, F.beta)),
    (F.gradient_std_error, {"theta": [10]}),
    *((method, {}) for method in (RESULT.ci, RESULT.curve, STUDY.ci, STUDY.curve)),
    (STUDY.coverage, {"pf": 0.1}),
    *((each.save, {"path": "saved"}) for each in (RESULT, STUDY, F)),
    *((getattr(rk.plot, name), valid) for name, valid in PLOTS.items()),
    (rk.load, {"path": "missing"}),
    (rk.benchmarks.get, {"name": "product"}),
    (dyn.WhiteNoise, {"intensity": 1, "dt": 0.1, "duration": 1}),
    *((kind, {}) for kind in (dyn.RiseHoldDecay, dyn.KanaiTajimi, dyn.CloughPenzien, dyn.Newmark)),
    (dyn.Oscillator, {"omega": 6, "damping_ratio": 0.05}),
    (dyn.Hysteretic, {"stiffness": 1, "yield_onset": 1, "plastic_limit": 2}),
    *((law, {"yield_drift": 0.001}) for law in (dyn.Bilinear, dyn.BoucWen)),
    (dyn.Viscous, {"coefficient": 1, "exponent": 0.5}),
    (dyn.Spectrum, {"shape": lambda omega: 1 / (1 + omega**2)}),
    (dyn.ShearBuilding, {"masses": [1, 1], "stiffnesses": [90, 70]}),
    (dyn.LinearStructure, {"mass": np.eye(2), "stiffness": np.eye(2), "damping_ratio": 0.1}),
    (dyn.StateSpace, {"A": -1, "B": 1, "C": 1}),
    (dyn.CausalSystem, {"step": lambda state, load, t: load}),
    *(
        (method, {"record": [0, 1], "dt": 0.1})
        for method in (OSCILLATOR.response, BRACED.device_forces)
    ),
    (rk.FirstExcursion, {"system": OSCILLATOR, "load": LOAD, "limit": 1}),
    *((method, {"x": np.zeros(11)}) for method in (SHAKEN.response, SHAKEN.excitation)),
]


def put_to_use(value):
    """What the object gives once it is used, where that is not the object itself."""
    uses = [
        (rk.inputs.marginal.Marginal, lambda: rk.Inputs([value, rk.Normal(0, 1)]).sample(9)),
        (rk.Vector, lambda: rk.Inputs({"v": value}).sample(9)),
        (rk.Conditional, lambda: rk.Inputs({"R": FITTED, "S": value}).sample(9)),
        (rk.Copula, lambda: rk.Inputs([FITTED] * 2, copulas={(0, 1): value}).sample(9)),
        (rk.Problem, lambda: rk.monte_carlo(value, n=9)),
        (rk.problems.systems.ModeSystem, lambda: rk.Problem(INPUTS, value)),
        (rk.ModifiedMetropolis, lambda: rk.subset_simulation(PROBLEM, n=60, move=value)),
        (dyn.systems.System, lambda: value.response([0, 1, 1], 0.1)),
        (dyn.Hysteretic, lambda: dyn.ShearBuilding([1], [9], devices=value)),
        ((dyn.Bilinear, dyn.BoucWen), lambda: dyn.ShearBuilding([1], [9], yielding=value)),
        (dyn.Viscous, lambda: dyn.ShearBuilding([1], [9], dampers=value)),
        (dyn.WhiteNoise, lambda: rk.FirstExcursion(OSCILLATOR, value, 1)),
        (dyn.RiseHoldDecay, lambda: dyn.WhiteNoise(1, 0.1, 1, envelope=value)),
        ((dyn.KanaiTajimi, dyn.Spectrum), lambda: dyn.WhiteNoise(1, 0.1, 1, filter=value)),
        (dyn.Newmark, lambda: rk.FirstExcursion(OSCILLATOR, LOAD, 1, integrator=value)),
    ]
    return next((put_to_use(use()) for kind, use in uses if isinstance(value, kind)), value)


def fault_of(function, arguments):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = put_to_use(function(**arguments))
            shown = str(value)
    except EXPECTED:
        return None
    except Exception as error:
        return repr(error)
    finally:
        pyplot.close("all")
    explained = not getattr(value, "converged", True)
    return (
        shown
        if "nan" in shown.replace("[", " ").replace("]", " ").split() and not explained
        else None
    )


@pytest.mark.parametrize(("function", "valid"), CALLS, ids=[call[0].__qualname__ for call in CALLS])
def test_nonsense_is_refused_or_harmless(function, valid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    parameters = inspect.signature(function).parameters.values()
    names = {p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    faults = {
        f"{name}={value!r}": fault
        for name in sorted(names | valid.keys())
        for value in NONSENSE
        if (fault := fault_of(function, valid | {name: value}))
    }
    assert faults == {}


def test_every_public_callable_that_takes_arguments_is_tried():
    public = [getattr(module, name) for module in (rk, dyn, rk.plot) for name in module.__all__]
    returned = ("relkit.results", "relkit.analysis", "relkit.design", "relkit.errors")
    returned += ("relkit.surrogates", "relkit.running.checkpoint")
    wanted = {
        each
        for each in filter(callable, public)
        if not (isinstance(each, type) and each.__module__.startswith(returned))
        and inspect.signature(each).parameters
    }
    assert wanted - {rk.Fitted} <= {function for function, _ in CALLS}
