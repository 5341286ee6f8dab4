"""Plots of what drives pf."""

from typing import TYPE_CHECKING

import numpy as np

from relkit import _checks
from relkit.analysis.sensitivity import Sensitivities, effects_in
from relkit.plot.canvas import axes_or_new, bars
from relkit.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 15


def sensitivities(found: Sensitivities, *, ax: "Axes | None" = None) -> "Axes":
    """The largest effects on log pf, with two standard errors each way.

    Means and standard deviations change by one standard deviation, correlations by 1, and an
    intensity by itself.
    """
    effects = effects_in(_checks.instance("found", found, Sensitivities))[:_MOST_BARS]
    if not effects:
        raise ValueError("found has no available derivative")
    names, values, errors = zip(*effects, strict=True)
    widths = None if np.isnan(errors).any() else 2 * np.minimum(errors, 10 * np.abs(values).max())
    label = "change of log pf for a step of one std"
    if names[0].startswith("intensity"):
        label = "d log pf / d log intensity"
    elif any(name.startswith("correlation") for name in names):
        label += ",\nor of 1 in a correlation"
    return bars(axes_or_new(ax), list(names), values, widths, label)


def importance(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The largest importance factors."""
    shares = _checks.instance("result", result, Result).importance
    names = sorted(shares, key=lambda name: -shares[name])[:_MOST_BARS]
    return bars(axes_or_new(ax), names, [shares[name] for name in names], None, "importance")
