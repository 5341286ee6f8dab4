"""`load`. It stands above all that can be saved, so importing it ties each class to its form."""

from typing import Any

from relkit._files import PathLike
from relkit.design.function import FailureProbabilityFunction
from relkit.results import (
    archive,
    combined_curves,  # noqa: F401
)
from relkit.results.approximation import FormResult
from relkit.results.replication import Replication
from relkit.results.result import Result
from relkit.surrogates.result import ActiveResult

_CONTENTS = Result, ActiveResult, FormResult, Replication, FailureProbabilityFunction


def load(path: PathLike) -> Any:
    """Read what `save` wrote: a result, a replication or a failure-probability function.

    No code in the file is run. A damaged file, or one from a newer version, raises `ValueError`.
    """
    content = archive.load(path)
    if not isinstance(content, _CONTENTS):
        raise ValueError(f"{path} is damaged: it holds no result")
    return content
