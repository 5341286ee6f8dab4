"""Fast estimates of very small failure probabilities, with error bars that hold."""

import importlib as _importlib
import typing as _typing

from relkit._resources import show_config
from relkit.errors import ModelError, ReliabilityWarning
from relkit.estimators.monte_carlo import monte_carlo
from relkit.estimators.moves import AdaptiveConditional, ModifiedMetropolis
from relkit.estimators.subset import subset_simulation
from relkit.inputs.families import Exponential, Gamma, Gumbel, LogNormal, Normal, Uniform, Weibull
from relkit.inputs.joint import Inputs, StandardNormal
from relkit.inputs.truncated import Truncated
from relkit.problems.commands import CommandModel
from relkit.problems.problem import Problem
from relkit.problems.systems import parallel, series
from relkit.results.curves import Curve
from relkit.results.levels import Level
from relkit.results.result import ExcursionResult, Result, SubsetResult, WeightedResult
from relkit.results.samples import FailureSamples

if _typing.TYPE_CHECKING:
    from relkit import benchmarks, dynamics, plot
    from relkit.analysis.design.function import FailureProbabilityFunction
    from relkit.analysis.design.methods import failure_probability_function
    from relkit.analysis.design.optimization import OptimalDesign, optimize_design
    from relkit.analysis.modes import FailureModes, failure_modes
    from relkit.analysis.passages import FirstPassages, first_passages
    from relkit.analysis.replication import Replication, replicate
    from relkit.analysis.sensitivity import Sensitivities, sensitivities
    from relkit.dynamics.excursion import FirstExcursion
    from relkit.estimators.automatic import estimate
    from relkit.estimators.cross_entropy import cross_entropy
    from relkit.estimators.excursion import excursion_sampling
    from relkit.estimators.form import form
    from relkit.estimators.importance import importance_sampling
    from relkit.estimators.lines import directional_sampling, line_sampling
    from relkit.estimators.sorm import sorm
    from relkit.estimators.splitting import Hybrid, Splitting
    from relkit.estimators.subset_importance import subset_importance_sampling
    from relkit.results.approximation import DesignPoint, FormResult, SormResult
    from relkit.storage import load

__version__ = "0.1.0.dev0"

__all__ = [
    "AdaptiveConditional",
    "CommandModel",
    "Curve",
    "DesignPoint",
    "ExcursionResult",
    "Exponential",
    "FailureModes",
    "FailureProbabilityFunction",
    "FailureSamples",
    "FirstExcursion",
    "FirstPassages",
    "FormResult",
    "Gamma",
    "Gumbel",
    "Hybrid",
    "Inputs",
    "Level",
    "LogNormal",
    "ModelError",
    "ModifiedMetropolis",
    "Normal",
    "OptimalDesign",
    "Problem",
    "ReliabilityWarning",
    "Replication",
    "Result",
    "Sensitivities",
    "SormResult",
    "Splitting",
    "StandardNormal",
    "SubsetResult",
    "Truncated",
    "Uniform",
    "Weibull",
    "WeightedResult",
    "benchmarks",
    "cross_entropy",
    "directional_sampling",
    "dynamics",
    "estimate",
    "excursion_sampling",
    "failure_modes",
    "failure_probability_function",
    "first_passages",
    "form",
    "importance_sampling",
    "line_sampling",
    "load",
    "monte_carlo",
    "optimize_design",
    "parallel",
    "plot",
    "replicate",
    "sensitivities",
    "series",
    "show_config",
    "sorm",
    "subset_importance_sampling",
    "subset_simulation",
]

# These load on first use, which halves the time that importing takes.
_SUBMODULES = "benchmarks", "dynamics", "plot"
_DEFERRED = {
    "analysis.design.function": "FailureProbabilityFunction",
    "analysis.design.methods": "failure_probability_function",
    "analysis.design.optimization": "OptimalDesign optimize_design",
    "analysis.modes": "FailureModes failure_modes",
    "analysis.passages": "FirstPassages first_passages",
    "analysis.replication": "Replication replicate",
    "analysis.sensitivity": "Sensitivities sensitivities",
    "dynamics.excursion": "FirstExcursion",
    "estimators.automatic": "estimate",
    "estimators.cross_entropy": "cross_entropy",
    "estimators.excursion": "excursion_sampling",
    "estimators.form": "form",
    "estimators.importance": "importance_sampling",
    "estimators.lines": "directional_sampling line_sampling",
    "estimators.sorm": "sorm",
    "estimators.splitting": "Hybrid Splitting",
    "estimators.subset_importance": "subset_importance_sampling",
    "results.approximation": "DesignPoint FormResult SormResult",
    "storage": "load",
}

if not _typing.TYPE_CHECKING:  # it would let a type checker accept any name

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _importlib.import_module(f"relkit.{name}")
        for module, names in _DEFERRED.items():
            if name in names.split():
                globals()[name] = getattr(_importlib.import_module(f"relkit.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'relkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
