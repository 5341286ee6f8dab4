"""Plots over time, for dynamic problems."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit.analysis.passages import FirstPassages, first_passages
from relkit.dynamics.buildings import ShearBuilding
from relkit.dynamics.excursion import FirstExcursion, excursion_of
from relkit.plot.canvas import axes_or_new, literal
from relkit.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def trajectories(
    problem: FirstExcursion, result: Result, *, count: int = 3, ax: "Axes | None" = None
) -> "Axes":
    """Some failing trajectories, each in the output that fails first, with its first passage."""
    found, count, ax = (
        first_passages(problem, result),
        _checks.count("count", count),
        axes_or_new(ax),
    )
    weights, excursion = result.failure_samples.weights, excursion_of(problem)
    order = np.argsort(found.sample_time)
    quantiles = np.linspace(0, weights.sum(), 2 * min(count, len(order)) + 1)[1::2]
    for i in np.unique(order[np.searchsorted(np.cumsum(weights[order]), quantiles)]):
        output, time = found.sample_output[i], found.sample_time[i]
        x = result.failure_samples.x[i]
        y, limit = problem.response(x)[:, output], excursion.at(x).limits[output]
        (line,) = ax.plot(found.time, y, lw=0.7, label=f"output {output}")
        ax.plot(time, np.interp(time, found.time, y), "o", color=line.get_color(), mec="k")
        for sign in (1, -1)[: 1 + int(excursion.setting.two_sided[output])]:
            ax.axhline(sign * limit, color="0.3", ls="--", lw=0.8)
    ax.set(xlabel="time", ylabel="response")
    if len(excursion.setting.two_sided) > 1:  # above the axes, where it hides no passage
        ax.legend(
            fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
        )
    return ax


def passages(found: FirstPassages, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The probability of failure up to each time, from two standard errors below to `pf_high`."""
    error, ax = (
        2 * np.minimum(_checks.instance("found", found, FirstPassages).std_error, 1),
        axes_or_new(ax),
    )
    (line,) = ax.plot(found.time, found.pf, label=label and literal(label))
    ax.fill_between(
        found.time,
        (found.pf - error).clip(0),
        found.pf_high,
        color=line.get_color(),
        alpha=0.2,
        lw=0,
    )
    ax.set(xlabel="time", ylabel="probability of failure so far")
    return ax


def hysteresis(
    building: ShearBuilding,
    record: ArrayLike,
    dt: float,
    *,
    storey: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """A device's force against its storey's drift, under a ground acceleration."""
    forces = _checks.instance("building", building, ShearBuilding).device_forces(record, dt)
    storey, ax = _checks.count("storey", storey, 0, forces.shape[1] - 1), axes_or_new(ax)
    ax.plot(building.response(record, dt)[:, storey], forces[:, storey], lw=0.7)
    ax.set(xlabel="drift", ylabel="device force")
    return ax
