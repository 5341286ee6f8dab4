"""Fast estimates of very small failure probabilities, with error bars that hold."""

from relkit import benchmarks
from relkit._resources import show_config
from relkit.analysis.replication import Replication, replicate
from relkit.errors import ModelError, ReliabilityWarning
from relkit.estimators.monte_carlo import monte_carlo
from relkit.estimators.moves import AdaptiveConditional, ModifiedMetropolis
from relkit.estimators.subset import subset_simulation
from relkit.inputs.joint import Inputs, StandardNormal
from relkit.inputs.marginals import Normal
from relkit.problems.problem import Problem
from relkit.results.curves import Curve
from relkit.results.levels import Level
from relkit.results.result import FailureSamples, Result, SubsetResult

__version__ = "0.1.0.dev0"

__all__ = [
    "AdaptiveConditional",
    "Curve",
    "FailureSamples",
    "Inputs",
    "Level",
    "ModelError",
    "ModifiedMetropolis",
    "Normal",
    "Problem",
    "ReliabilityWarning",
    "Replication",
    "Result",
    "StandardNormal",
    "SubsetResult",
    "benchmarks",
    "monte_carlo",
    "replicate",
    "show_config",
    "subset_simulation",
]
