"""A reliability problem: inputs, a model and what counts as failure."""

from typing import Any, Literal

from relkit import _checks
from relkit._sealing import Sealed
from relkit.errors import warn
from relkit.inputs.assembly import Marginals
from relkit.inputs.joint import Inputs, inputs_of, space_of
from relkit.inputs.labels import shown
from relkit.inputs.space import Space
from relkit.inputs.structured import StructuredSpace
from relkit.problems.definition import Definition
from relkit.problems.external import ExternalModel, solver_of
from relkit.problems.systems import ModeSystem, externals_in, laid_out


class Problem(Sealed):
    """What may fail, and under which random inputs.

    Parameters
    ----------
    inputs : Inputs, dict or list
    model : callable
        Named inputs arrive as keyword arrays of shape ``(n,)``, only those that the model
        declares; a `Vector` has shape ``(n, size)``.
        Unnamed inputs arrive as one array ``(n, d)``. It returns `n` numbers.

        It may instead be compiled, ``double g(int d, double *x)``: a `scipy.LowLevelCallable`, a
        ctypes pointer or a Numba ``cfunc``. Then it runs on all threads at once.

        `series` and `parallel` join several models into one; `CommandModel` runs a program.
    system : "series", "parallel" or a tree, optional
        For a model with several outputs, each a failure mode. It returns a dict of named margins,
        or an array ``(n, outputs)``. A tree joins their names or positions, as in
        ``rk.series("bending", rk.parallel("left", "right"))``.
    exceeds : float, optional
        Failure is ``model >= exceeds``. Without it, failure is ``model <= 0``.
    vectorized : bool
        If false, the model gets one sample a call: floats by keyword, or one array ``(d,)``.
    on_error : {"raise", "fail", "safe"}
        What a sample counts as if the model returns NaN, raises or times out on it. The default
        stops the run with a `ModelError`. Otherwise the result counts such samples.
    batch_size : int, optional
        The most samples in one call. The default keeps a batch within about 4 MB. Raise it for a
        model with a large cost per call; lower it for one that needs much memory per sample.

    Examples
    --------
    >>> problem = rk.Problem({"R": rk.Normal(10, 1), "S": rk.Normal(5, 1)}, lambda R, S: R - S)
    """

    def __init__(
        self,
        inputs: Inputs | Marginals,
        model: Any,
        *,
        system: Literal["series", "parallel"] | ModeSystem | None = None,
        exceeds: float | None = None,
        vectorized: bool = True,
        on_error: Literal["raise", "fail", "safe"] = "raise",
        batch_size: int | None = None,
    ) -> None:
        self._inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        if not (system is None or isinstance(system, ModeSystem)):
            _checks.choice("system, if not a tree of outputs,", system, ("series", "parallel"))
        self._definition = Definition(
            space_of(self._inputs),
            model,
            system=system,
            on_error=_checks.choice("on_error", on_error, ("raise", "fail", "safe")),
            exceeds=None if exceeds is None else _checks.real("exceeds", exceeds),
            vectorized=_checks.flag("vectorized", vectorized),
            batch_size=None if batch_size is None else _checks.count("batch_size", batch_size),
        )
        for command in externals_in(model):
            solver_of(command).require_digits(self._definition.space)
        _warn_of_unused(self._definition.space, model)

    @property
    def inputs(self) -> Inputs:
        return self._inputs

    @property
    def model(self) -> Any:
        return self._definition.function

    @property
    def exceeds(self) -> float | None:
        return self._definition.exceeds

    def __repr__(self) -> str:
        failure = "model <= 0" if self.exceeds is None else f"model >= {self.exceeds:g}"
        return f"<Problem with {len(self.inputs)} inputs, failing where {failure}>"


def _warn_of_unused(space: Space, model: Any) -> None:
    """A solver's deck may still hold an input's nominal value."""
    modes = laid_out(model)[1] if isinstance(model, ModeSystem) else [model]
    if not all(isinstance(mode, ExternalModel) for mode in modes):
        return
    used = {name for mode in modes for name in solver_of(mode).placeholders}
    if isinstance(space, StructuredSpace):
        used |= {name for condition in space.conditions for name in condition.parents}
    labels = {
        name: {name, *(space.labels[j] for j in at.columns)} for name, at in space.places.items()
    }
    if unused := [name for name, own in labels.items() if used.isdisjoint(own)]:
        warn(f"The inputs {shown(unused)} are in no placeholder, so the solver never gets them.")


def definition_of(problem: Problem) -> Definition:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a rk.Problem, not {type(problem).__name__}")
    definition = problem._definition  # noqa: SLF001
    if type(problem) is Problem or definition.dynamic:
        return definition
    # A user's subclass may override what is public.
    return definition.restated(space_of(problem.inputs), problem.exceeds)


def problem_over(problem: Problem, space: Space, services: Any = None) -> Problem:
    """The same model under other distributions, as an estimator of the user's choice takes it."""
    # Not of the user's subclass, which may insist on its own inputs.
    other, definition = object.__new__(Problem), definition_of(problem).over(space, services)
    vars(other).update(_inputs=inputs_of(space), _definition=definition, _sealed=True)
    return other
