"""Fast estimates of very small failure probabilities, with error bars that hold."""

from relkit import benchmarks, dynamics
from relkit._resources import show_config
from relkit.analysis.passages import FirstPassages, first_passages
from relkit.analysis.replication import Replication, replicate
from relkit.dynamics.excursion import FirstExcursion
from relkit.errors import ModelError, ReliabilityWarning
from relkit.estimators.excursion import excursion_sampling
from relkit.estimators.monte_carlo import monte_carlo
from relkit.estimators.moves import AdaptiveConditional, ModifiedMetropolis
from relkit.estimators.splitting import Hybrid, Splitting
from relkit.estimators.subset import subset_simulation
from relkit.inputs.joint import Inputs, StandardNormal
from relkit.inputs.marginals import Normal
from relkit.problems.problem import Problem
from relkit.results.curves import Curve
from relkit.results.levels import Level
from relkit.results.result import ExcursionResult, Result, SubsetResult, WeightedResult
from relkit.results.samples import FailureSamples

__version__ = "0.1.0.dev0"

__all__ = [
    "AdaptiveConditional",
    "Curve",
    "ExcursionResult",
    "FailureSamples",
    "FirstExcursion",
    "FirstPassages",
    "Hybrid",
    "Inputs",
    "Level",
    "ModelError",
    "ModifiedMetropolis",
    "Normal",
    "Problem",
    "ReliabilityWarning",
    "Replication",
    "Result",
    "Splitting",
    "StandardNormal",
    "SubsetResult",
    "WeightedResult",
    "benchmarks",
    "dynamics",
    "excursion_sampling",
    "first_passages",
    "monte_carlo",
    "replicate",
    "show_config",
    "subset_simulation",
]
