"""Workers keep the environment and the folder that they started with, while studies move on."""

import os
from typing import NamedTuple

from relkit import _process
from relkit.errors import ModelError
from relkit.problems.outcomes import Model
from relkit.running.fingerprints import Fingerprint
from relkit.running.sources import Sources, file_digests

# The variables that have differed from those at import, at the start of any study.
_changed: set[str] = set()


class Surroundings(NamedTuple):
    """What a model names that has changed in this process: variables, and files by their folder."""

    variables: dict[str, str | None]
    files: dict[str, str]

    @classmethod
    def of(cls, model: Model) -> "Surroundings":
        _changed.update(name for name, _ in os.environ.items() ^ _process.environment.items())
        moved = _process.working_folder() != _process.folder
        if not (_changed or moved):
            return cls({}, {})
        sources = Sources(Fingerprint(model), True)
        return cls(
            {name: os.environ.get(name) for name in _changed.intersection(sources.variables)},
            dict(file_digests(path for path in sources.paths if moved and not os.path.isabs(path))),
        )

    def require_same(self) -> None:
        """In a worker."""
        others = [f"${k}" for k, value in self.variables.items() if os.environ.get(k) != value]
        others += [path for path, own in file_digests(self.files) if own != self.files[path]]
        if others:
            raise ModelError(
                f"A worker sees another {', '.join(others)} than its study, since it keeps the "
                "environment and the folder that it started with. Start new workers, or give the "
                "model that value or an absolute path."
            )
