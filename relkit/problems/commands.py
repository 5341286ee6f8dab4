"""A model that runs an external solver."""

import contextlib
import hashlib
import math
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from relkit import _checks
from relkit._files import PathLike, as_path
from relkit.errors import ModelError
from relkit.problems.templates import Template

_STDOUT, _STDERR = "stdout.txt", "stderr.txt"


class SolverError(RuntimeError):
    """One run of the solver failed."""


class CommandModel:
    """Run a program once for each sample, in a folder of its own. Use it as a `Problem`'s model.

    Parameters
    ----------
    command : list of str
        The program and its arguments. No shell is involved. Arguments may hold placeholders.
    templates : list of paths, or dict
        Files to copy into the folder, under their own names or the dict's keys. In them,
        ``{{E}}`` becomes the input `E` at full precision, and ``{{E:10.3e}}`` in that format.
    parse : callable
        Gets the folder as a `pathlib.Path`, and returns the model's value. The program's output is
        in ``stdout.txt`` and ``stderr.txt``.
    timeout : float, optional
        Seconds after which the program is killed, with every process that it started.
    retries : int
        Further attempts after a time-out, an exit status other than 0, or a failure of `parse`.
    jobs : int
        How many runs at once, if the estimator is given no `executor`.
    folder : path, optional
        Where the runs' folders are made; the default is the system's temporary folder. Those of
        failed runs are kept.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        templates: Sequence[PathLike] | Mapping[str, PathLike] = (),
        parse: Callable[[Path], float],
        timeout: float | None = None,
        retries: int = 0,
        jobs: int = 1,
        folder: PathLike | None = None,
    ) -> None:
        words = isinstance(command, list | tuple) and all(
            isinstance(w, str | os.PathLike) for w in command
        )
        if not (words and command):
            raise TypeError("command must be a list of strings, such as ['ccx', '-i', 'beam']")
        program = shutil.which(command[0])
        if program is None:
            raise FileNotFoundError(
                f"command {os.fspath(command[0])!r} is not an executable program"
            )
        if not callable(parse):
            raise TypeError(f"parse must be a function of the run's folder, not {parse!r}")
        self._program = os.path.abspath(program)
        self._arguments = [Template("command", os.fspath(word)) for word in command[1:]]
        self._templates = _read_templates(templates)
        self._parse = parse
        self._timeout = None if timeout is None else _checks.positive("timeout", timeout)
        self._retries = _checks.count("retries", retries, minimum=0)
        self.jobs = _checks.count("jobs", jobs, maximum=4096)
        self._folder = None if folder is None else as_path("folder", folder)
        self._running: set[int] = set()
        self._generation = 0
        self._checked_names: tuple[str, ...] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": set()}

    def _identity(self) -> Any:
        """With the content of the program, and of the files that its arguments name."""
        digests = []
        for path in filter(os.path.isabs, [self._program, *(a.text for a in self._arguments)]):
            if os.path.isfile(path):
                with contextlib.suppress(OSError), open(path, "rb") as file:
                    digests.append(hashlib.file_digest(file, "blake2b").hexdigest())
        return digests, self._arguments, self._templates, self._parse

    def _require_inputs(self, names: tuple[str, ...] | None) -> None:
        if names is None:
            raise TypeError("a CommandModel needs named inputs: give them as a dict")
        templates = [*self._arguments, *self._templates.values()]
        for template in templates:
            template.refuse_expressions(names)
            for name in (name for name in template.names if name not in names):
                raise ValueError(
                    f"{template.label}, line {template.names[name]}: the placeholder {name!r} is "
                    f"not an input. The inputs are {', '.join(names)}."
                )
        if not any(template.names for template in templates):
            raise ValueError("neither the templates nor the command hold a placeholder like {{E}}")
        self._checked_names = names

    def __call__(self, /, **inputs: float) -> float:
        """Run one sample."""
        if tuple(inputs) != self._checked_names:
            self._require_inputs(tuple(inputs))
        generation, left = self._generation, self._retries
        while True:
            try:
                return self._attempt(inputs, generation)
            except SolverError:
                if (left := left - 1) < 0 or generation != self._generation:
                    raise

    def _attempt(self, inputs: Mapping[str, float], generation: int) -> float:
        # A fault of the set-up is no failure of this sample, whatever `on_error` says.
        try:
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="relkit-run-", dir=self._folder))
            for name, template in self._templates.items():
                template.write(folder / name, inputs)
            fault = self._solve(
                [word.filled(inputs) for word in self._arguments], folder, generation
            )
        except (OSError, ValueError) as error:
            raise ModelError(f"The solver's run could not be set up: {error}") from error
        cause = None
        if fault is None:
            try:
                parsed = self._parse(folder)
                value = float(parsed)
                if np.asarray(parsed).dtype == bool:
                    raise ModelError(
                        "parse returned a boolean, which does not tell how near a sample is to "
                        "failure. Return a margin instead: `R - S` for `R <= S`."
                    )
                if not math.isnan(value):
                    shutil.rmtree(folder, ignore_errors=True)
                    return value
                fault = "gave output that parse read as NaN"
            except ModelError:
                raise
            except Exception as error:
                fault, cause = f"gave output on which parse raised {error!r}", error
        fault += _last_words(folder / _STDERR)
        if generation != self._generation:
            shutil.rmtree(folder, ignore_errors=True)
        raise SolverError(f"{Path(self._program).name} {fault}; see {folder}") from cause

    def _solve(self, arguments: list[str], folder: Path, generation: int) -> str | None:
        with (folder / _STDOUT).open("wb") as out, (folder / _STDERR).open("wb") as err:
            process = subprocess.Popen(
                [self._program, *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self._running.add(process.pid)
        try:
            status = process.wait(self._timeout if generation == self._generation else 0)
            return f"ended with status {status}" if status else None
        except subprocess.TimeoutExpired:
            return f"timed out after {self._timeout or 0:g} s"
        finally:
            self._running.discard(process.pid)
            _kill_group(process.pid)
            process.wait()

    def _abort(self) -> None:
        """End the runs under way. They have sessions of their own, which Ctrl-C does not reach."""
        self._generation += 1
        for group in list(self._running):
            _kill_group(group)


def _last_words(path: Path) -> str:
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 300))
        if lines := file.read().decode(errors="replace").strip().splitlines():
            return f", saying {lines[-1]!r}"
    return ""


def _kill_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


def _read_templates(templates: Any) -> dict[str, Template]:
    if isinstance(templates, str | os.PathLike):
        templates = [templates]
    if not isinstance(templates, Mapping | list | tuple):
        raise TypeError("templates must be a list of paths, or a dict from file names to paths")
    paths = [
        as_path("templates", p)
        for p in (templates.values() if isinstance(templates, Mapping) else templates)
    ]
    names = list(map(str, templates)) if isinstance(templates, Mapping) else [p.name for p in paths]
    for name in names:
        outside = PurePath(name).is_absolute() or ".." in PurePath(name).parts
        if outside or name in ("", _STDOUT, _STDERR) or names.count(name) > 1:
            raise ValueError(f"templates cannot have a file named {name!r} in the run's folder")
    return {name: Template.read(path) for name, path in zip(names, paths, strict=True)}
