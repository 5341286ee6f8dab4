"""A checkpoint, as `load` gives it."""

import contextlib
from pathlib import Path

import numpy as np

from relkit._sealing import Sealed
from relkit._types import Floats
from relkit.running import records
from relkit.running.journal_file import JournalFile, contents_of
from relkit.running.recall import as_items


class Checkpoint(Sealed):
    """All model runs that a checkpoint held when `load` read it.

    ``known=(checkpoint.x, checkpoint.values)`` hands them to `active_learning`.

    Attributes
    ----------
    x : ndarray of shape (n, d)
        The samples in physical space, with a column for each input, constants too.
    values : ndarray of shape (n,) or (n, modes)
        What the model gave, with NaN for a failed run.
    inputs, outputs : tuple or None
        The names of those columns, where they have any.
    n_hashed : int
        How many more values are stored without their samples, and serve only to resume.
    """

    def __init__(self, path: Path) -> None:
        contents, self._path = contents_of(path), path
        x, values = contents.samples()
        failed, rows = np.isnan(values).any(axis=1), as_items(x)
        kept = ~(failed & np.isin(rows, rows[~failed]))  # one that was mended later is left out
        self.x: Floats = x[kept]
        self.values: Floats = values[kept, 0] if values.shape[1] == 1 else values[kept]
        columns = contents.columns or {"inputs": None, "outputs": None}
        names = columns["inputs"], contents.notes.get("outputs", columns["outputs"])
        self.inputs, self.outputs = (tuple(n) if isinstance(n, list) else None for n in names)
        copies = sum(len(block.x) for block in contents.blocks if block.copied)
        self.n_hashed = max(sum(len(part[0]) for part in contents.hashed) - copies, 0)

    def __repr__(self) -> str:
        failed = np.count_nonzero(np.isnan(np.column_stack([self.values])).any(axis=1))
        hashed = f", and {self.n_hashed:,} values without samples" * bool(self.n_hashed)
        return f"<Checkpoint with {len(self.x):,} runs, of which {failed:,} failed{hashed}>"

    def forget_failed_runs(self) -> None:
        """Mark in the file that its failed runs are to be run again when a study asks for them."""
        with contextlib.closing(JournalFile(self._path)) as file:
            file.append(records.of_note(forget="failed runs"))
        file.require_sound()
