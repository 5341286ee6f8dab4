"""Plots of measured values."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from relkit import _checks
from relkit.inputs.fitting import Fitted, points_of
from relkit.inputs.marginal import law_of
from relkit.plot.canvas import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = np.array([1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999])


def probability(fitted: Fitted, *, ax: "Axes | None" = None) -> "Axes":
    """The data beside their fitted distribution, on normal probability paper.

    Censored values are not drawn, but move the others.
    """
    values, shares = points_of(_checks.instance("fitted", fitted, Fitted))
    ax, seen = axes_or_new(ax), special.ndtri(shares)
    z = np.linspace(min(seen[0], -2) - 0.5, max(seen[-1], 2) + 0.5, 200)
    ax.plot(values, seen, "o", ms=4, label="data")
    ax.plot(law_of(fitted.estimate).from_standard(z), z, label="likeliest")
    if law_of(fitted) is not law_of(fitted.estimate):
        ends = ax.get_xlim()
        x = np.linspace(*ends, 200)
        ax.plot(x, law_of(fitted).standard_up_to(x), "--", label="predictive")
        ax.set_xlim(ends)
    ax.set_yticks(special.ndtri(_TICKS), [f"{p:g}" for p in _TICKS])
    ax.set(ylim=(z[0], z[-1]), xlabel="value", ylabel="probability below")
    ax.legend(fontsize="small")
    return ax
