"""A reliability problem: inputs, a model and what counts as failure."""

import copy
from typing import Any, Literal

import numpy as np

from relkit import _checks
from relkit._sealing import Sealed
from relkit.inputs.joint import Inputs, Marginals
from relkit.problems.gate import Gate, Services
from relkit.problems.model_gate import ModelGate, default_batch_size
from relkit.problems.systems import bind, commands_in


class Problem(Sealed):
    """What may fail, and under which random inputs.

    Parameters
    ----------
    inputs : Inputs, dict or list
    model : callable
        Named inputs arrive as keyword arrays of shape ``(n,)``, only those that the model
        declares. Unnamed inputs arrive as one array ``(n, d)``. It returns `n` numbers.

        It may instead be compiled, ``double g(int d, double *x)``: a `scipy.LowLevelCallable`, a
        ctypes pointer or a Numba ``cfunc``. Then it runs on all threads at once.

        `series` and `parallel` join several models into one; `CommandModel` runs a program.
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
        exceeds: float | None = None,
        vectorized: bool = True,
        on_error: Literal["raise", "fail", "safe"] = "raise",
        batch_size: int | None = None,
    ) -> None:
        self._inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        self._function = model
        self._on_error = _checks.choice("on_error", on_error, ("raise", "fail", "safe"))
        self._services: Services | None = None  # those of the run that this one is part of
        self._exceeds = None if exceeds is None else _checks.real("exceeds", exceeds)
        vectorized = _checks.flag("vectorized", vectorized)
        self._model = bind(
            model, self._inputs.names, vectorized, self._exceeds, on_error != "raise"
        )
        self._batch_size = (
            default_batch_size(len(self._inputs))
            if batch_size is None
            else _checks.count("batch_size", batch_size)
        )

    @property
    def inputs(self) -> Inputs:
        return self._inputs

    @property
    def model(self) -> Any:
        return self._function

    @property
    def exceeds(self) -> float | None:
        return self._exceeds

    def __repr__(self) -> str:
        failure = "model <= 0" if self.exceeds is None else f"model >= {self.exceeds:g}"
        return f"<Problem with {len(self.inputs)} inputs, failing where {failure}>"

    @property
    def _sign(self) -> float:
        """The factor that turns the model's values into scores, and back."""
        return 1.0 if self.exceeds is None else -1.0

    @property
    def _limit(self) -> float:
        """Failure is ``score <= limit``. Subtracting it instead would round small values away."""
        return 0.0 if self._exceeds is None else -self._exceeds

    def _with_inputs(self, inputs: Inputs, services: Services | None = None) -> "Problem":
        """The same model under other distributions of the same inputs."""
        problem = copy.copy(self)
        problem._inputs, problem._services = inputs, services
        return problem

    def _identity(self) -> Any:
        """All that defines the problem, apart from its model's code."""
        inputs, probes = self.inputs, np.linspace(-8, 8, 33)
        quantiles = {m: m._from_standard(probes) for m in set(inputs.marginals)}
        laws = np.array([quantiles[marginal] for marginal in inputs.marginals])
        steps = [marginal._steps() for marginal in inputs.marginals if marginal._discrete]
        return inputs.names, laws, steps, inputs._given, inputs._by_pearson, self._exceeds

    def _code(self) -> Any:
        return self._function

    def _open(self, services: Services) -> Gate:
        settings = self._sign, self._on_error, self._batch_size, commands_in(self._function)
        return ModelGate(self.inputs, self._model, *settings, services)
