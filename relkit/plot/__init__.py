"""Plots, with Matplotlib (the extra `plot`). Each draws on `ax` or new axes, and returns them."""

from relkit.plot.data import probability
from relkit.plot.design import function
from relkit.plot.drivers import importance, sensitivities
from relkit.plot.estimates import calls, comparison, convergence, curve, levels
from relkit.plot.histories import hysteresis, passages, trajectories

__all__ = [
    "calls",
    "comparison",
    "convergence",
    "curve",
    "function",
    "hysteresis",
    "importance",
    "levels",
    "passages",
    "probability",
    "sensitivities",
    "trajectories",
]
