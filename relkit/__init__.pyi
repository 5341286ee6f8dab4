"""The public names. This is their one list: `__init__.py` reads it, as editors do."""

from . import benchmarks as benchmarks
from . import dynamics as dynamics
from . import plot as plot
from . import toolkit as toolkit
from ._resources import show_config as show_config
from .analysis.modes import FailureModes as FailureModes
from .analysis.modes import failure_modes as failure_modes
from .analysis.passages import FirstPassages as FirstPassages
from .analysis.passages import first_passages as first_passages
from .analysis.replication import replicate as replicate
from .analysis.sensitivity import Sensitivities as Sensitivities
from .analysis.sensitivity import sensitivities as sensitivities
from .design.function import FailureProbabilityFunction as FailureProbabilityFunction
from .design.methods import failure_probability_function as failure_probability_function
from .design.optimization import OptimalDesign as OptimalDesign
from .design.optimization import optimize_design as optimize_design
from .dynamics.excursion import FirstExcursion as FirstExcursion
from .errors import ModelError as ModelError
from .errors import ReliabilityWarning as ReliabilityWarning
from .estimators.active_learning import active_learning as active_learning
from .estimators.cross_entropy import cross_entropy as cross_entropy
from .estimators.directional_sampling import directional_sampling as directional_sampling
from .estimators.estimate import estimate as estimate
from .estimators.excursion_sampling import excursion_sampling as excursion_sampling
from .estimators.form import form as form
from .estimators.importance_sampling import importance_sampling as importance_sampling
from .estimators.line_sampling import line_sampling as line_sampling
from .estimators.monte_carlo import monte_carlo as monte_carlo
from .estimators.sorm import sorm as sorm
from .estimators.subset_importance_sampling import (
    subset_importance_sampling as subset_importance_sampling,
)
from .estimators.subset_simulation import subset_simulation as subset_simulation
from .inputs.conditional import Conditional as Conditional
from .inputs.copulas import Copula as Copula
from .inputs.families import Beta as Beta
from .inputs.families import Exponential as Exponential
from .inputs.families import Frechet as Frechet
from .inputs.families import Gamma as Gamma
from .inputs.families import Gumbel as Gumbel
from .inputs.families import LogNormal as LogNormal
from .inputs.families import Normal as Normal
from .inputs.families import Uniform as Uniform
from .inputs.families import Weibull as Weibull
from .inputs.fitting import Fitted as Fitted
from .inputs.fitting import fit as fit
from .inputs.joint import Inputs as Inputs
from .inputs.joint import StandardNormal as StandardNormal
from .inputs.truncated import Truncated as Truncated
from .inputs.vector import Vector as Vector
from .problems.problem import Problem as Problem
from .problems.systems import parallel as parallel
from .problems.systems import series as series
from .results.approximation import DesignPoint as DesignPoint
from .results.approximation import FormResult as FormResult
from .results.approximation import SormResult as SormResult
from .results.bias import Bias as Bias
from .results.curves import Curve as Curve
from .results.levels import Level as Level
from .results.replication import Replication as Replication
from .results.result import ExcursionResult as ExcursionResult
from .results.result import Result as Result
from .results.result import SubsetResult as SubsetResult
from .results.result import WeightedResult as WeightedResult
from .results.samples import FailureSamples as FailureSamples
from .running.checkpoint import Checkpoint as Checkpoint
from .running.commands import CommandModel as CommandModel
from .sampling.moves import AdaptiveConditional as AdaptiveConditional
from .sampling.moves import ModifiedMetropolis as ModifiedMetropolis
from .sampling.splitting import Hybrid as Hybrid
from .sampling.splitting import Splitting as Splitting
from .storage import load as load
from .surrogates.result import ActiveResult as ActiveResult
from .surrogates.result import Surrogate as Surrogate

__version__: str
