"""What all plots draw with."""

from typing import TYPE_CHECKING, Any

import numpy as np

from relkit import _checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError("relkit.plot needs Matplotlib: pip install matplotlib") from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return _checks.instance("ax", ax, Axes)


def literal(name: object) -> str:
    """A user's name as it is, not as mathtext."""
    return str(name).replace("$", r"\$")


def band(ax: "Axes", x: Any, y: Any, low: Any, high: Any, label: str | None = None) -> None:
    """A line on a log axis, with its band."""
    seen = y > 0
    if not seen.any():
        raise ValueError("there is no failure to plot")
    (line,) = ax.semilogy(x[seen], y[seen], label=label and literal(label))
    floor = y[seen].min() / 10
    ax.fill_between(
        x[seen], np.maximum(low[seen], floor), high[seen], color=line.get_color(), alpha=0.2, lw=0
    )
    ax.set_ylabel("failure probability")


def bars(ax: "Axes", names: list[Any], values: Any, errors: Any, label: str) -> "Axes":
    ax.barh(np.arange(len(names)), values, xerr=errors, capsize=2)
    ax.set_yticks(np.arange(len(names)), list(map(literal, names)))
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=label)
    ax.axvline(0, color="0.3", lw=0.8)
    return ax
