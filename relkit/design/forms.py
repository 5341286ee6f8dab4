"""The saved form of a failure-probability function. See `relkit.results.forms`."""

from typing import Any

from relkit._resources import resolve_threads
from relkit.design.blend import Blend
from relkit.design.box import Box
from relkit.design.reweighting import Reweighted
from relkit.inputs.scipy_laws import SciPyLaw
from relkit.inputs.space import Space
from relkit.results.archive import Form
from relkit.results.forms import record, same
from relkit.results.input_forms import scipy_name

_PLAIN = record(
    "FailureProbabilityFunction",
    same("method n_evals n_errors converged message seed") | {"blend": "_blend"},
)


def _write(f: Any) -> dict[str, Any]:
    fields = _PLAIN.write(f)
    blend: Blend = fields.pop("blend")
    box = blend.box
    for law in (box.space.laws[j] for j in box.columns):
        if isinstance(law, SciPyLaw) and not scipy_name(law):
            raise ValueError(f"the varied input {law} has no name in scipy.stats to be saved by")
    return fields | {
        "inputs": box.space,
        "parameters": dict(zip(box.parameters, box.bounds.tolist(), strict=True)),
        "parts": [(p.u, p.log_weights, p.families, p.offset, p.floor) for p in blend.parts],
    }


def _read(kind: type, inputs: Space, parameters: Any, parts: Any, **fields: Any) -> Any:
    box, threads = Box(inputs, parameters), resolve_threads(None)
    rebuilt = [Reweighted(box, *part, threads=threads) for part in parts]  # type: ignore[misc]
    return _PLAIN.read(kind, blend=Blend(box, rebuilt), **fields)


FUNCTION = Form(_PLAIN.name, _write, _read)
