"""Plots, with Matplotlib (the extra `plot`). Each draws on `ax` or new axes, and returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from relkit import _checks
from relkit.analysis.design.function import FailureProbabilityFunction
from relkit.analysis.design.optimization import OptimalDesign
from relkit.analysis.passages import FirstPassages, first_passages
from relkit.analysis.replication import Replication
from relkit.analysis.sensitivity import Sensitivities
from relkit.dynamics.buildings import ShearBuilding
from relkit.dynamics.excursion import FirstExcursion
from relkit.problems.gate import Services
from relkit.problems.problem import Problem
from relkit.results.approximation import FormResult
from relkit.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "comparison",
    "convergence",
    "curve",
    "function",
    "hysteresis",
    "importance",
    "levels",
    "passages",
    "sensitivities",
    "trajectories",
]

_MOST_BARS = 15


def _axes(ax: "Axes | None") -> "Axes":
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError("relkit.plot needs Matplotlib: pip install matplotlib") from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return _checks.instance("ax", ax, Axes)


def _text(name: object) -> str:
    """A user's name as it is, not as mathtext."""
    return str(name).replace("$", r"\$")


def _band(ax: "Axes", x: Any, y: Any, low: Any, high: Any, label: str | None = None) -> None:
    """A line on a log axis, with its band."""
    seen = y > 0
    if not seen.any():
        raise ValueError("there is no failure to plot")
    (line,) = ax.semilogy(x[seen], y[seen], label=label and _text(label))
    floor = y[seen].min() / 10
    ax.fill_between(
        x[seen], np.maximum(low[seen], floor), high[seen], color=line.get_color(), alpha=0.2, lw=0
    )
    ax.set_ylabel("failure probability")


def curve(
    result: Result | Replication, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Probability against threshold, with its 95% band and the estimate at the problem's limit."""
    values, ax = _checks.instance("result", result, Result, Replication).curve(), _axes(ax)
    _band(ax, values.threshold, values.pf, values.low, values.high, label)
    run, pf = (
        (result, result.pf) if isinstance(result, Result) else (result.results[0], result.mean)
    )
    ax.axvline(run._sign * run._limit, color="0.4", ls=":")
    if pf:
        ax.plot(run._sign * run._limit, pf, "o", color=ax.lines[-2].get_color())
    ax.set(xlabel="threshold", ylabel=f"P(model {'≤' if run._sign > 0 else '≥'} threshold)")
    return ax


def levels(
    result: Result,
    *,
    problem: Problem | None = None,
    inputs: tuple[Any, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The samples of a subset simulation run with ``keep_samples=True``, level by level.

    `inputs` names two inputs; the default is the first two. With a `problem` of just two random
    inputs, the limit state is drawn too, which takes 6400 model calls.
    """
    kept = [
        level.x
        for level in _checks.instance("result", result, Result).levels
        if level.x is not None
    ]
    if not kept:
        raise ValueError(
            "result has no level samples: run subset_simulation with keep_samples=True"
        )
    own = result.failure_samples._inputs
    labels = list(own._labels)
    names = inputs or [labels[j] for j in own._random[:2]]
    if len(names) != 2 or not all(name in labels for name in names):
        raise ValueError(f"inputs must name two inputs, not {names!r}")
    columns = [labels.index(name) for name in names]
    if problem is not None:
        random = _checks.instance("problem", problem, Problem).inputs._random.tolist()
        if sorted(columns) != random:
            raise ValueError(
                "the limit state can be drawn only if problem has no other random inputs"
            )
    ax = _axes(ax)
    from matplotlib import colormaps

    for number, x in enumerate(kept):
        colour = colormaps["viridis"](0.9 * number / max(len(kept) - 1, 1))
        ax.plot(
            *x[:: 1 + len(x) // 3000, columns].T, ".", ms=2, color=colour, label=f"level {number}"
        )
    if problem is not None:
        _limit_state(ax, problem, columns)
    ax.set(xlabel=_text(names[0]), ylabel=_text(names[1]))
    ax.legend(markerscale=4, fontsize="small", ncols=1 + len(kept) // 8)
    return ax


def _limit_state(ax: "Axes", problem: Problem, columns: list[int]) -> None:
    inputs = problem.inputs
    x = np.tile(inputs.to_physical(np.zeros(len(inputs))), (80, 80, 1))
    for j, values in zip(
        columns,
        np.meshgrid(*(np.linspace(*r, 80) for r in (ax.get_xlim(), ax.get_ylim()))),
        strict=True,
    ):
        x[..., j] = values.clip(*inputs.marginals[j].support)
    u = np.ascontiguousarray(inputs.to_standard(x).reshape(6400, -1)[:, inputs._random])
    gate = problem._open(Services())
    try:
        with gate.tolerant():
            margins = gate.evaluate(u, np.arange(len(u))).reshape(80, 80) - problem._limit
    finally:
        gate.close(failed=False)
    ax.contour(
        x[..., columns[0]], x[..., columns[1]], np.ma.masked_invalid(margins), [0], colors="C3"
    )


def convergence(result: Result, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The estimate against the model calls so far, with about two standard errors each way."""
    history = _checks.instance("result", result, Result).history
    if history is None:
        raise ValueError(f"{result.method} has no history; plot its curve instead")
    factor, ax = np.exp(2 * np.minimum(history.cov, 1)), _axes(ax)
    _band(ax, history.n_evals, history.pf, history.pf / factor, history.pf * factor, label)
    wide = history.n_evals[-1] > 100 * history.n_evals[0]
    ax.set(xscale="log" if wide else "linear", xlabel="model calls")
    return ax


def _bars(ax: "Axes", names: list[Any], values: Any, errors: Any, label: str) -> "Axes":
    ax.barh(np.arange(len(names)), values, xerr=errors, capsize=2)
    ax.set_yticks(np.arange(len(names)), list(map(_text, names)))
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=label)
    ax.axvline(0, color="0.3", lw=0.8)
    return ax


def sensitivities(found: Sensitivities, *, ax: "Axes | None" = None) -> "Axes":
    """The largest effects on log pf, with two standard errors each way.

    Means and standard deviations change by one standard deviation, correlations by 1, and an
    intensity by itself.
    """
    effects = _checks.instance("found", found, Sensitivities)._effects()[:_MOST_BARS]
    if not effects:
        raise ValueError("found has no available derivative")
    names, values, errors = zip(*effects, strict=True)
    bars = None if np.isnan(errors).any() else 2 * np.minimum(errors, 10 * np.abs(values).max())
    label = "change of log pf for a step of one std"
    if names[0].startswith("intensity"):
        label = "d log pf / d log intensity"
    elif any(name.startswith("correlation") for name in names):
        label += ",\nor of 1 in a correlation"
    return _bars(_axes(ax), list(names), values, bars, label)


def importance(result: FormResult, *, ax: "Axes | None" = None) -> "Axes":
    """The importance factors of the nearest design point."""
    shares = _checks.instance("result", result, FormResult).design_point.importance
    names = sorted(shares, key=lambda name: -shares[name])[:_MOST_BARS]
    return _bars(_axes(ax), names, [shares[name] for name in names], None, "importance")


def function(
    f: FailureProbabilityFunction, optimum: OptimalDesign | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """A curve with its 95% band for one parameter; otherwise contours over the first two.

    Further parameters are held at the `optimum`, or else at the centre of the box.
    """
    bounds, ax = _checks.instance("f", f, FailureProbabilityFunction).bounds, _axes(ax)
    names = [_text(f"{kind} of {name}") for name, kind in f.parameters]
    centre = (
        bounds.mean(axis=1)
        if optimum is None
        else _checks.instance("optimum", optimum, OptimalDesign).theta
    )
    if len(bounds) == 1:
        x = np.linspace(bounds[0, 0], bounds[0, 1], 101)
        _band(ax, x, f(x), *f.ci(x))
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


def trajectories(
    problem: FirstExcursion, result: Result, *, count: int = 3, ax: "Axes | None" = None
) -> "Axes":
    """Some failing trajectories, each in the output that fails first, with its first passage."""
    found, count, ax = first_passages(problem, result), _checks.count("count", count), _axes(ax)
    weights = result.failure_samples.weights
    order = np.argsort(found.sample_time)
    quantiles = np.linspace(0, weights.sum(), 2 * min(count, len(order)) + 1)[1::2]
    for i in np.unique(order[np.searchsorted(np.cumsum(weights[order]), quantiles)]):
        output, time = found.sample_output[i], found.sample_time[i]
        y = problem.response(result.failure_samples.x[i])[:, output]
        (line,) = ax.plot(found.time, y, lw=0.7, label=f"output {output}")
        ax.plot(time, np.interp(time, found.time, y), "o", color=line.get_color(), mec="k")
        for sign in (1, -1)[: 1 + int(problem._two_sided[output])]:
            ax.axhline(sign * problem._limits[output], color="0.3", ls="--", lw=0.8)
    ax.set(xlabel="time", ylabel="response")
    if len(problem._limits) > 1:  # above the axes, where it hides no passage
        ax.legend(
            fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
        )
    return ax


def passages(found: FirstPassages, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The probability of failure up to each time, with two standard errors each way."""
    error, ax = (
        2 * np.minimum(_checks.instance("found", found, FirstPassages).std_error, 1),
        _axes(ax),
    )
    (line,) = ax.plot(found.time, found.pf, label=label and _text(label))
    ax.fill_between(
        found.time,
        (found.pf - error).clip(0),
        found.pf + error,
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
    storey, ax = _checks.count("storey", storey, 0, forces.shape[1] - 1), _axes(ax)
    ax.plot(building.response(record, dt)[:, storey], forces[:, storey], lw=0.7)
    ax.set(xlabel="drift", ylabel="device force")
    return ax


def comparison(studies: Mapping[str, Replication], *, ax: "Axes | None" = None) -> "Axes":
    """Each method's c.o.v. for the same cost, 10,000 model calls, from its replication."""
    if not isinstance(studies, Mapping) or not studies:
        raise TypeError("studies must be a dict from names to what rk.replicate returns")
    values, errors = [], []
    for name, study in studies.items():
        runs = _checks.instance(f"studies[{name!r}]", study, Replication).results
        if study.mean == 0:
            raise ValueError(f"studies[{name!r}] saw no failure")
        values.append(study.cov * (np.mean([run.cost for run in runs]) / 1e4) ** 0.5)
        errors.append(2 * values[-1] / (2 * len(runs) - 2) ** 0.5)
    return _bars(_axes(ax), list(studies), values, errors, "c.o.v. for 10,000 calls")
