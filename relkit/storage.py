"""`load`. It stands above all that can be saved, so importing it ties each class to its form."""

from typing import Any

from relkit._files import PathLike, as_path
from relkit.design.function import FailureProbabilityFunction
from relkit.results import (
    archive,
    combined_curves,  # noqa: F401
)
from relkit.results.approximation import FormResult
from relkit.results.replication import Replication
from relkit.results.result import Result
from relkit.running.checkpoint import Checkpoint
from relkit.running.journal_file import is_checkpoint
from relkit.surrogates.result import ActiveResult

_CONTENTS = Result, ActiveResult, FormResult, Replication, FailureProbabilityFunction


def load(path: PathLike) -> Any:
    """Read what `save` wrote: a result, a replication or a failure-probability function.

    A checkpoint comes back as a `Checkpoint`, with all its runs.

    No code in the file is run. A damaged file, or one from a newer version, raises `ValueError`.
    """
    if is_checkpoint(location := as_path("path", path)):
        return Checkpoint(location)
    content = archive.load(location)
    if not isinstance(content, _CONTENTS):
        raise ValueError(f"{path} is damaged: it holds no result")
    return content
