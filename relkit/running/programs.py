"""The runs of an external solver: writing their files, and reading their result."""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relkit.errors import ModelError, warn
from relkit.inputs.names import places_of
from relkit.inputs.space import Space
from relkit.running.processes import STDERR, STDOUT, solve
from relkit.running.templates import Template

# A run that is killed from outside is begun again, up to so many times in all.
_MOST_KILLS = 3
# A disk with fewer bytes free is full. So is one on which so many cannot be written.
_LEAST_FREE, _TRIAL_BYTES = 2**20, 2**16
# The solver's reason is sought in the last bytes of its output, and quoted up to so many letters.
_SEARCHED, _QUOTED = 2**16, 300
_COMPLAINT = re.compile(
    r"^\W*(?:ERROR|Error|error:|FATAL|Fatal)\b.*(?:\n[ \t]+\S.*)*", re.MULTILINE
)


class SolverError(RuntimeError):
    """One run of the solver failed."""


class _Killed(Exception):
    pass


class Program:
    """What a `CommandModel` runs, from its checked arguments."""

    def __init__(
        self,
        program: str,
        arguments: list[Template],
        templates: dict[str, Template],
        parse: Callable[[Path], Any],
        timeout: float | None,
        retries: int,
        folder: Path | None,
    ) -> None:
        self.program, self._arguments, self._templates = program, arguments, templates
        self._parse, self._timeout, self._retries, self._folder = parse, timeout, retries, folder
        self.limits = f"{timeout}/{retries}"
        self._checked_names: tuple[str, ...] | None = None
        self._counts: frozenset[str] = frozenset()

    def identity(self) -> Any:
        """With the content of the program, and of the files that its arguments name."""
        digests = []
        for path in filter(os.path.isabs, [self.program, *(a.text for a in self._arguments)]):
            if os.path.isfile(path):
                with contextlib.suppress(OSError), open(path, "rb") as file:
                    digests.append(hashlib.file_digest(file, "blake2b").hexdigest())
        return digests, self._arguments, self._templates, self._parse

    def require_inputs(self, names: tuple[str, ...] | None) -> None:
        if names is None:
            raise TypeError("a CommandModel needs named inputs: give them as a dict")
        for template in self._all_templates:
            template.refuse_expressions(places_of(names))
            for name in (name for name in template.names if name not in names):
                fault = f"is not an input. The inputs are {', '.join(places_of(names))}"
                if place := places_of(names).get(name.partition("[")[0]):
                    first, last = names[place.start], names[place.columns[-1]]
                    fault = f"is not one of {first} to {last}"
                raise ValueError(
                    f"{template.label}, line {template.names[name]}: the placeholder {name!r} "
                    f"{fault}."
                )
        if not any(template.names for template in self._all_templates):
            raise ValueError("neither the templates nor the command hold a placeholder like {{E}}")
        self._checked_names = names

    def warn_of_edits(self) -> None:
        for template in self._templates.values():
            with contextlib.suppress(OSError, ValueError):  # a file that is gone is not missed
                if Template.read(Path(template.label)).text != template.text:
                    warn(
                        f"{template.label} has changed since its CommandModel was built, and this "
                        "study uses the old text. Build a new CommandModel to use the new one."
                    )

    def require_digits(self, space: Space) -> None:
        laws = dict(zip(space.names or (), space.laws, strict=True))
        self._counts = frozenset(n for n, law in laws.items() if law.discrete or law.constant)
        deck = any(name.lower().endswith(".inp") for name in self._templates)  # may include others
        for word in self._arguments:
            word.require_digits(laws, self._counts, False)
        for template in self._templates.values():
            template.require_digits(laws, self._counts, deck)
        for name in laws.keys() - {name for each in self._all_templates for name in each.names}:
            pattern = rf"\{{\s*{re.escape(name)}\s*[:}}]"
            if any(re.search(pattern, each.text) for each in self._all_templates):
                warn(f"The input {name!r} is in no placeholder. Does {{{name}}} lack a brace?")

    @property
    def _all_templates(self) -> list[Template]:
        return [*self._arguments, *self._templates.values()]

    @property
    def placeholders(self) -> set[str]:
        return {name for template in self._all_templates for name in template.acting}

    def run(self, inputs: Mapping[str, float]) -> Any:
        if tuple(inputs) != self._checked_names:
            self.require_inputs(tuple(inputs))
        retries, kills = self._retries, 0
        while True:
            try:
                return self._attempt(inputs)
            except SolverError:
                if (retries := retries - 1) < 0:
                    raise
            except _Killed as killed:
                if (kills := kills + 1) == _MOST_KILLS:
                    raise ModelError(
                        f"{Path(self.program).name} was killed from outside {kills} times, last "
                        f"with status {killed}, as by a queue or for want of memory. That is no "
                        "failure of the structure, so the study stops. With checkpoint=, the same "
                        "call resumes it.",
                        np.array(list(inputs.values())),
                    ) from None

    def _attempt(self, inputs: Mapping[str, float]) -> Any:
        # A fault of the set-up is no failure of this sample, whatever `on_error` says.
        with contextlib.ExitStack() as cleanup:
            try:
                if self._folder:
                    self._folder.mkdir(parents=True, exist_ok=True)
                folder = Path(tempfile.mkdtemp(prefix="relkit-run-", dir=self._folder))
                cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
                fault = self._solve(inputs, folder)
            except (OSError, ValueError) as error:
                raise ModelError(f"The solver's run could not be set up: {error}") from error
            _require_room(folder, thorough=False)  # even a run that ends well may have been cut
            cause = None
            if fault is None:
                try:
                    value = _numbers(self._parse(folder))
                    numbers = list(value.values()) if isinstance(value, dict) else value
                    if not np.isnan(numbers).any():
                        return value
                    fault = "gave output that parse read as NaN"
                except ModelError:
                    raise
                except Exception as error:
                    fault, cause = f"gave output on which parse raised {error!r}", error
            _require_room(folder, thorough=True)
            cleanup.pop_all()
        name = Path(self.program).name
        raise SolverError(f"{name} {fault}{_own_words(folder)}; see {folder}") from cause

    def _solve(self, inputs: Mapping[str, float], folder: Path) -> str | None:
        """What went wrong, if anything."""
        for name, template in self._templates.items():
            template.write(folder / name, inputs, self._counts)
        words = [word.filled(inputs, self._counts) for word in self._arguments]
        ending = solve([self.program, *words], folder, self._timeout)
        if ending.from_outside:
            raise _Killed(ending.status or "unknown")
        if ending.kind == "left":
            warn(
                f"{Path(self.program).name} returned and left idle processes, which were ended. "
                "If one was the solver, parse reads unfinished output: make the command wait.",
                always=True,
            )
        if ending.kind == "late":
            return f"timed out after {self._timeout:g} s"
        return f"ended with status {ending.status}" if ending.status else None


def _require_room(folder: Path, thorough: bool) -> None:
    """A quota shows only on writing. Some file systems tell no size at all."""
    try:
        usage = shutil.disk_usage(folder.parent)
        if usage.free < _LEAST_FREE < usage.total:
            raise OSError(f"{usage.free:,} bytes are free")
        if thorough:
            with tempfile.TemporaryFile(dir=folder.parent) as file:
                file.write(bytes(_TRIAL_BYTES))
    except OSError as error:
        raise ModelError(
            f"The disk of {folder.parent} is full or lost ({error}), so the solver's output cannot "
            "be trusted. Mend that, or give another folder=. A checkpoint resumes the study."
        ) from None


def _numbers(parsed: Any) -> Any:
    """A float, or a dict or a list of them. Text that is a number counts as one."""
    if hasattr(parsed, "items") and len(parsed):
        return {key: _number(each) for key, each in parsed.items()}
    several = isinstance(parsed, list | tuple | np.ndarray) and np.ndim(parsed) and len(parsed)
    return [_number(each) for each in parsed] if several else _number(parsed)


def _number(parsed: Any) -> float:
    value = float(parsed)
    if np.asarray(parsed).dtype == bool:
        raise ModelError(
            "parse returned a boolean, which does not tell how near a sample is to failure. "
            "Return a margin instead: `R - S` for `R <= S`."
        )
    return value


def _own_words(folder: Path) -> str:
    """Its first complaint, or else its last line."""
    texts = [_end_of(folder / name) for name in (STDERR, STDOUT)]
    complaints = [found[0] for text in texts if (found := _COMPLAINT.search(text))]
    words = complaints or [text.splitlines()[-1] for text in texts if text]
    return f", saying {' '.join(words[0].split())[:_QUOTED]!r}" if words else ""


def _end_of(path: Path) -> str:
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SEARCHED))
        return file.read().decode(errors="replace").strip()
    return ""
