"""For writing an estimator of your own. docs/extending.md shows how."""

from relkit.running.arguments import shared_arguments
from relkit.running.run import Run
from relkit.sampling.source import Source
from relkit.sampling.stopping import Goal
from relkit.sampling.weighted import Batch, WeightedSampler

__all__ = ["Batch", "Goal", "Run", "Source", "WeightedSampler", "shared_arguments"]
