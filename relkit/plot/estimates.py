"""Plots of an estimate, and of how it came about."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from relkit import _checks
from relkit._types import Floats
from relkit.inputs.space import Space
from relkit.plot.canvas import axes_or_new, band, bars, literal
from relkit.problems.definition import Definition
from relkit.problems.problem import Problem, definition_of
from relkit.results.replication import Replication
from relkit.results.result import Result, criterion_of, failures_of
from relkit.running.gate import Services
from relkit.running.model_gate import open_gate
from relkit.surrogates.result import ActiveResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curve(
    result: Result | Replication, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Probability against threshold, with its 95% band and the estimate at the problem's limit."""
    values, ax = _checks.instance("result", result, Result, Replication).curve(), axes_or_new(ax)
    band(ax, values.threshold, values.pf, values.low, values.high, label)
    run, pf = (
        (result, result.pf) if isinstance(result, Result) else (result.results[0], result.mean)
    )
    criterion = criterion_of(run)
    ax.axvline(criterion.threshold, color="0.4", ls=":")
    if pf:
        ax.plot(criterion.threshold, pf, "o", color=ax.lines[-2].get_color())
    ax.set(xlabel="threshold", ylabel=f"P(model {'≤' if criterion.sign > 0 else '≥'} threshold)")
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
    own = failures_of(result).space
    names, columns = _two_inputs(own, inputs)
    if problem is not None:
        random = sorted(definition_of(problem).space.varying.tolist())
        if sorted(columns) != random:
            raise ValueError(
                "the limit state can be drawn only if problem has no other random inputs"
            )
    ax = axes_or_new(ax)
    from matplotlib import colormaps

    for number, x in enumerate(kept):
        colour = colormaps["viridis"](0.9 * number / max(len(kept) - 1, 1))
        ax.plot(
            *x[:: 1 + len(x) // 3000, columns].T, ".", ms=2, color=colour, label=f"level {number}"
        )
    if problem is not None:
        _limit_state(ax, definition_of(problem), columns)
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    ax.legend(markerscale=4, fontsize="small", ncols=1 + len(kept) // 8)
    return ax


def calls(
    result: ActiveResult, *, inputs: tuple[Any, Any] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The points that active learning called, and which of them failed.

    `inputs` names two inputs; the default is the first two. With just two random inputs, the
    surrogate's limit state is drawn too.
    """
    space = failures_of(_checks.instance("result", result, ActiveResult)).space
    (names, columns), ax = _two_inputs(space, inputs), axes_or_new(ax)
    for rows, style, label in ((~result.failed, "C0.", "safe"), (result.failed, "C3x", "failed")):
        ax.plot(*result.x[rows][:, columns].T, style, ms=4, label=label)
    if result.surrogate is not None and sorted(columns) == space.varying.tolist():
        x = _grid(ax, space, columns)
        margins = result.surrogate(x) - criterion_of(result).threshold
        ax.contour(x[..., columns[0]], x[..., columns[1]], margins, [0], colors="0.3", linewidths=1)
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    ax.legend(fontsize="small")
    return ax


def _two_inputs(space: Space, inputs: tuple[Any, Any] | None) -> tuple[Sequence[Any], list[int]]:
    labels = list(space.labels)
    names = inputs or [labels[j] for j in space.random[:2]]
    if len(names) != 2 or not all(name in labels for name in names):
        raise ValueError(f"inputs must name two inputs, not {names!r}")
    return names, [labels.index(name) for name in names]


def _grid(ax: "Axes", space: Space, columns: list[int]) -> Floats:
    x = np.tile(space.medians(), (80, 80, 1))
    for j, values in zip(
        columns,
        np.meshgrid(*(np.linspace(*r, 80) for r in (ax.get_xlim(), ax.get_ylim()))),
        strict=True,
    ):
        x[..., j] = values.clip(*space.laws[j].support)
    return x


def _limit_state(ax: "Axes", definition: Definition, columns: list[int]) -> None:
    x = _grid(ax, definition.space, columns)
    u = definition.space.decorrelated(definition.space.latent(x.reshape(6400, -1)))
    gate = open_gate(definition, Services())
    try:
        margins = gate.probe(u).reshape(80, 80)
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
    factor, ax = np.exp(2 * np.minimum(history.cov, 1)), axes_or_new(ax)
    band(ax, history.n_evals, history.pf, history.pf / factor, history.pf * factor, label)
    wide = history.n_evals[-1] > 100 * history.n_evals[0]
    ax.set(xscale="log" if wide else "linear", xlabel="model calls")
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
    return bars(axes_or_new(ax), list(studies), values, errors, "c.o.v. for 10,000 calls")
