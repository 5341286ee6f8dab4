"""A reliability problem: inputs, a model and what counts as failure."""

import copy
from collections.abc import Callable
from typing import Any

from relkit import _checks
from relkit.inputs.joint import Inputs, Marginals
from relkit.problems.gate import Gate, ModelGate, default_batch_size
from relkit.problems.systems import bind


class Problem:
    """What may fail, and under which random inputs.

    Parameters
    ----------
    inputs : Inputs, dict or list
    model : callable
        Named inputs arrive as keyword arrays of shape ``(n,)``, only those that the model
        declares. Unnamed inputs arrive as one array ``(n, d)``. It returns `n` numbers.

        It may instead be compiled, ``double g(int d, double *x)``: a `scipy.LowLevelCallable`, a
        ctypes pointer or a Numba ``cfunc``. Then it runs on all threads at once.

        `series` and `parallel` join several models into one.
    exceeds : float, optional
        Failure is ``model >= exceeds``. Without it, failure is ``model <= 0``.
    vectorized : bool
        If false, the model gets one sample a call: floats by keyword, or one array ``(d,)``.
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
        batch_size: int | None = None,
    ) -> None:
        self._inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        self._function = model
        self._exceeds = None if exceeds is None else _checks.real("exceeds", exceeds)
        vectorized = _checks.flag("vectorized", vectorized)
        self._model = bind(model, self._inputs.names, vectorized, self._exceeds)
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

    def _with_inputs(self, inputs: Inputs) -> "Problem":
        """The same model under other distributions of the same inputs."""
        problem = copy.copy(self)
        problem._inputs = inputs
        return problem

    def _open(self, threads: int, report: Callable[[int], None]) -> Gate:
        return ModelGate(self.inputs, self._model, self._sign, self._batch_size, threads, report)
