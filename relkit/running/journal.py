"""A run's use of its checkpoint.

A run is deterministic, so resuming is running again, with the values that the journal has. The file
belongs to a model, and any study of that model may add to it.
"""

import contextlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkit._files import as_path, written_atomically
from relkit._process import working_folder
from relkit._types import Floats, Indices, Tags
from relkit.errors import warn
from relkit.problems.definition import Definition
from relkit.running import records
from relkit.running.fingerprints import Fingerprint
from relkit.running.journal_file import JournalFile, contents_of
from relkit.running.outages import failed_runs
from relkit.running.recall import ByHash, BySample, telling
from relkit.running.records import Study
from relkit.running.sources import Sources

# Raised whenever a method comes to draw its samples at other positions.
_EDITION = 2
# From so many bytes on, which only a cheap model fills, values are stored without their samples.
_MOST_BYTES = 2**30
# A model is the same if its values agree to this share.
_AGREEMENT = 1e-7
# A solver on another node may differ in its last printed digit, or by this share of the range
# between these quantiles of its values.
_PRINTED, _OF_THE_SCATTER, _TOWARDS_FAILURE = 1e-6, 1e-3, (0.02, 0.2)
# So many of a study's failed runs are tried again, since they may have several causes.
_RETRIED = 16
_SOURCES = "sources"


def settings_in(checkpoint: Any, method: str) -> dict[str, str] | None:
    """Those of the last study by this method, as text. None if there is none."""
    if checkpoint is not None:
        path = as_path("checkpoint", checkpoint)
        with contextlib.suppress(OSError, ValueError):
            own = [
                s.identity for s in contents_of(path).studies if s.identity.get("method") == method
            ]
            return own[-1] if own else None
    return None


class Diverged(Exception):
    """A study has come to other samples than it had before, and is to start again from `known`."""


class Journal:
    """Nothing is written to a file that exists until it has proved to belong to this model."""

    def __init__(
        self,
        path: Path,
        definition: Definition,
        identity: dict[str, str],
        seed: int,
        seed_given: bool,
    ) -> None:
        model = Fingerprint(definition.code())
        # The same for a study that has been moved with its folder.
        here = f"{working_folder()}{os.sep}"
        self._placeless = Fingerprint(model.text.replace(here, "")).digest
        self._reads_outside = model.reads_outside or definition.is_external
        self._sources = Sources(model, self._reads_outside or not model.complete)
        self._columns = json.loads(json.dumps(definition.columns()))
        self._study = Study(identity, seed, model.digest, definition.limits_on_runs)
        if not path.exists() or path.stat().st_size == 0:
            with written_atomically(path, replace=path.exists()) as draft:
                draft.write(records.header(self._study, _EDITION, self._columns))
        self._file = JournalFile(path)
        try:
            self._join(self._file.contents, definition, seed_given)
        except BaseException:
            self._file.close()
            raise
        self._in_doubt |= not model.complete
        self._reads_outside |= bool(self._edited)

    def _join(self, contents: records.Contents, definition: Definition, seed_given: bool) -> None:
        self.path, studies, identity = self._file.path, contents.studies, self._study.identity
        alike = [i for i, s in enumerate(studies) if set(s.differences(identity)) <= {"problem"}]
        if not seed_given:
            self._study = self._study._replace(seed=studies[alike[-1] if alike else 0].seed)
        self.seed, self._version = self._study.seed, contents.version
        self._own = [i for i in alike if studies[i].seed == self.seed]
        self._restated = bool(studies[0].differences({"problem": identity["problem"]}))
        # The description of a dynamic system may differ by rounding. Its values will tell.
        self._began_it = 0 in self._own and (
            not self._restated or (definition.dynamic and contents.version > 1)
        )
        if contents.columns not in (None, self._columns):
            raise self._refusal("its problem has other inputs, outputs, order of outputs or limits")
        if not self._began_it and (definition.dynamic or (contents.hashed and not contents.blocks)):
            raise self._refusal(self._difference(studies[0]))
        self.by_sample, self.by_hash = BySample(contents), ByHash(contents, self._began_it)
        contents.blocks, contents.hashed, stored = [], [], self.by_sample
        otherwise = [i for i, study in enumerate(studies) if study.limits != self._study.limits]
        self._current = ~(stored.failed & np.isin(stored.studies, otherwise))
        stored.unused &= self._current
        alikes = [(study.identity, study.seed) for study in studies]
        self._first_alike = np.array([alikes.index(each) for each in alikes])
        self._verified: set[int] = set()
        self._external = definition.is_external
        self.older, self._notes = contents.edition != _EDITION, contents.notes
        # Its code may differ and its values not, as after a fix for a crash.
        self._model_changed = any(
            study.model != self._study.model and self._notes.get(study.model) != self._placeless
            for study in studies
        )
        # The first release wrote numbers for a solver that it may have misread.
        self._in_doubt = self._model_changed or (self.older and definition.is_external)
        self._in_doubt |= self._restated if definition.dynamic else not self._own
        self._announced = studies[-1] == self._study and contents.columns is not None
        self._copies: list[bytes] = []
        self._sources_noted = False
        self.reused, self._added, self._takes_over, self._sign = 0, False, False, 1.0

    def _difference(self, stored: Study) -> str:
        if self.seed != stored.seed:
            return f"its seed (rng) is {stored.seed}, not {self.seed}"
        name = stored.differences(self._study.identity)[0]
        if name == "problem":
            return (
                "its problem differs, if only by the last bits of another SciPy or processor. Once "
                "it has been resumed where it was written, it serves anywhere"
            )
        was, now = stored.identity[name], self._study.identity[name]
        return f"its {name} " + (f"is {was}, not {now}" if len(was + now) < 120 else "differs")

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path} belongs to another run: {difference}. It is left as it was; "
            "give another path to start afresh."
        )

    @property
    def _edited(self) -> list[str]:
        return self._sources.changed_since(self._notes.get(_SOURCES, {}))

    @property
    def first_format(self) -> bool:
        """Whether this study began it in format 1."""
        return self._version == 1 and self._began_it

    @property
    def has_room(self) -> bool:
        """For values with their samples."""
        return self._file.size < _MOST_BYTES or not self._began_it

    def close(self, failed: bool) -> None:
        with contextlib.closing(self._file):
            if self._copies and not failed:
                self._append(b"")

    def conclude(self) -> str | None:
        """After a run that ended well: warn of what is amiss, or say what was reused."""
        self._file.require_sound()
        stored, hashed = self.by_sample, self.by_hash
        total = len(stored.x) + max(len(hashed.unused) - int(stored.copied.sum()), 0)
        reused = min(self.reused, total)
        edited = self._edited if reused else []
        if (self._model_changed or edited) and total:
            which = f" ({', '.join(edited)})" * bool(edited)
            warn(
                f"The model's code or data{which} differs from that of checkpoint {self.path}. The "
                "samples run again agree, so its values were used. If the change affects any "
                "value, delete the checkpoint and start afresh.",
                always=True,
            )
        report = (
            f"Checkpoint {self.path}: {reused:,} of its {total:,} values were reused, and "
            f"{total - reused:,} could not be used."
        )
        lost = len(self._unused) or hashed.lost > stored.copied.sum()
        if self._added and lost and (reused or not self._restated):  # but not for another design
            cause = "an earlier release" if self.older else "another budget, problem or machine"
            warn(f"{report} With {cause}, this method drew other samples.", always=True)
            return None
        return report if total else None

    def verify(self, again: Callable[[Floats], Floats], sign: float, errors_count: bool) -> None:
        """Before the first call, so that no other model's values join the file's."""
        self._sign, stored = sign, self.by_sample
        if not self._verified:
            own = np.flatnonzero(np.isin(stored.studies, self._own))
            self.verify_for(
                own[-1:] if len(own) else np.arange(len(stored.x))[:1], again, errors_count
            )

    def verify_for(
        self, rows: Indices, again: Callable[[Floats], Floats], errors_count: bool
    ) -> None:
        """Run a few samples `again` of each study that stored these rows: failed runs, and others
        if the model looks changed or cannot be looked into."""
        stored, closely = self.by_sample, self._in_doubt or self._reads_outside
        for study in set(self._first_alike[stored.studies[rows]].tolist()) - self._verified:
            self._verified.add(study)
            rows = np.flatnonzero(self._first_alike[stored.studies] == study)
            rows = rows[np.where(stored.failed[rows], errors_count & self._current[rows], closely)]
            failed = rows[stored.failed[rows]]
            rows = rows[telling((self._sign * stored.values[rows]).min(axis=1), 1.0)]
            if len(rows := np.union1d(rows, failed[:: 1 + (len(failed) - 1) // _RETRIED or 1])):
                fresh = again(stored.x[rows]).reshape(len(rows), -1)
                if self._model_changed or (self._in_doubt and not self._external):
                    self.confirm(stored.values[rows].ravel(), fresh.ravel())
                else:
                    self._verify_unchanged(rows, fresh, again)

    def _verify_unchanged(
        self, rows: Indices, fresh: Floats, again: Callable[[Floats], Floats]
    ) -> None:
        """A model that looks the same may still read a changed file, or have been mended."""
        stored, ran = self.by_sample, ~failed_runs(fresh)
        if np.any(ran & stored.failed[rows]):
            self._current &= ~stored.failed
            stored.unused &= self._current
            self._append(records.of_note(forget="failed runs"))
        rows, fresh = rows[both := ran & ~stored.failed[rows]], fresh[both]
        if len(rows) == 0:
            return
        scores = self._sign * stored.values[~stored.failed]
        scatter = np.ptp(np.quantile(scores, _TOWARDS_FAILURE, axis=0), axis=0)
        same = np.isclose(fresh, stored.values[rows], _PRINTED, _OF_THE_SCATTER * scatter)
        # One that does not even agree with itself has noise of its own.
        if not same.all() and np.array_equal(fresh.ravel(), again(stored.x[rows]).ravel()):
            self.confirm(stored.values[rows][~same], fresh[~same])

    def is_current(self, rows: Indices) -> NDArray[np.bool_]:
        """False for failed runs that are to be run again."""
        return self._current[rows]

    def choose_probes(self, sign: float) -> None:
        """Likewise among hashed values, which can be run again only once they are asked for."""
        if self._in_doubt and not len(self.by_sample.x):
            self.by_hash.choose_probes(sign)

    def confirm(self, stored: Floats, again: Floats) -> None:
        """Refuse a model that does not give these stored values again."""
        if stored.shape != again.shape:
            raise self._refusal("its model has other outputs")
        typical = np.concatenate([self.by_sample.values[:100].ravel(), self.by_hash.values[:100]])
        typical = np.abs(typical[np.isfinite(typical)])
        scale = np.median(typical) if len(typical) and len(self.by_sample.values.T) == 1 else 0.0
        same = np.isclose(again, stored, _AGREEMENT, _AGREEMENT * scale, equal_nan=True)
        if not same.all():
            i = same.argmin()
            cure = ". To run its failed runs again, use rk.load(path).forget_failed_runs()"
            raise self._refusal(
                f"its model gave {stored[i]:.9g} where this one gives {again[i]:.9g}"
                + cure * bool(np.isnan(stored[i]))
            )

    @property
    def _unused(self) -> Indices:
        """The values of this study that it has not asked for again."""
        stored = self.by_sample
        return np.flatnonzero(stored.unused & ~stored.failed & np.isin(stored.studies, self._own))

    def known(self) -> tuple[Floats, Floats]:
        """For a method that can go on from any runs: its own, as far as it has ever `Diverged`.

        The last bits of a fit decide its next samples, so on another machine they soon differ.
        """
        self._takes_over, stored = True, self.by_sample
        rows = np.flatnonzero(np.isin(stored.studies, self._own))
        rows = rows[: self._notes.get(self._takeover, 0)]
        stored.unused[rows], self.reused = False, self.reused + len(rows)
        return stored.x[rows], stored.values[rows]

    @property
    def _takeover(self) -> str:
        return f"known {self._own[:1]}"

    def before_new_calls(self) -> None:
        if self._takes_over and not self._added and len(self._unused):
            count = int(np.isin(self.by_sample.studies, self._own).sum())
            self._append(records.of_note(name=self._takeover, value=count))
            raise Diverged

    def noted(self, name: str, compute: Callable[[], Any]) -> Any:
        """What `compute` gave when this name was first asked for, as JSON gives it back."""
        if name not in self._notes and (value := compute()) is not None:
            self._notes[name] = json.loads(json.dumps(value))
            self._append(records.of_note(name=name, value=value))
        return self._notes.get(name)

    def add_samples(self, x: Floats, values: Floats) -> None:
        if len(x):
            self._added = True
            self._append(records.of_samples(x, values, False))
            self._note_sources()

    def _note_sources(self) -> None:
        if not self._sources_noted:
            self._sources_noted = True
            if self._external:
                self.noted(self._study.model, lambda: self._placeless)
            self.noted(_SOURCES, lambda: self._sources.digests() or None)

    def add_copies(self, x: Floats, values: Floats) -> None:
        """Of hashed values, now that their samples are known. They wait for the next new value or
        the run's end, since until then the model may yet be refused."""
        if len(x):
            self._copies.append(records.of_samples(x, values, True))

    def add_hashed(self, positions: Indices, values: Floats, tags: Tags) -> None:
        if len(positions) and self._began_it:
            if self._restated and self.by_hash.unused.all() and len(self.by_hash.unused):
                raise self._refusal("its problem differs")
            self._added = True
            self._file.append(records.of_hashed(positions, values, tags))

    def _append(self, data: bytes) -> None:
        data, self._copies = b"".join([*self._copies, data]), []
        if not self._announced:
            data = records.of_note(study=self._study.stored(), columns=self._columns) + data
        self._file.append(data)
        self._announced = True
