"""The plot of pf against design parameters."""

from typing import TYPE_CHECKING

import numpy as np

from relkit import _checks
from relkit.design.function import FailureProbabilityFunction
from relkit.design.optimization import OptimalDesign
from relkit.plot.canvas import axes_or_new, band, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def function(
    f: FailureProbabilityFunction, optimum: OptimalDesign | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """A curve with its 95% band for one parameter; otherwise contours over the first two.

    Further parameters are held at the `optimum`, or else at the centre of the box.
    """
    bounds, ax = _checks.instance("f", f, FailureProbabilityFunction).bounds, axes_or_new(ax)
    names = [literal(f"{kind} of {name}") for name, kind in f.parameters]
    centre = (
        bounds.mean(axis=1)
        if optimum is None
        else _checks.instance("optimum", optimum, OptimalDesign).theta
    )
    if len(bounds) == 1:
        x = np.linspace(bounds[0, 0], bounds[0, 1], 101)
        band(ax, x, f(x), *f.ci(x))
    else:
        theta = np.tile(centre, (41, 41, 1))
        theta[..., 0], theta[..., 1] = np.meshgrid(*np.linspace(bounds[:2, 0], bounds[:2, 1], 41).T)
        lines = ax.contour(theta[..., 0], theta[..., 1], np.ma.log10(f(theta)))
        ax.clabel(lines, fmt=lambda power: f"{10**power:.1e}")
        ax.set_ylabel(names[1])
    if optimum is not None:
        ax.plot(*[*centre, optimum.pf][:2], "*", color="C3", ms=12, clip_on=False, label="optimum")
        ax.legend()
    ax.set_xlabel(names[0])
    ax.ticklabel_format(axis="x", scilimits=(-2, 4))
    return ax
