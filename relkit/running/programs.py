"""The processes of an external solver: starting them, reading their result, and ending them."""

import contextlib
import hashlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relkit.errors import ModelError
from relkit.running.templates import Template

STDOUT, STDERR = "stdout.txt", "stderr.txt"


class SolverError(RuntimeError):
    """One run of the solver failed."""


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
        self._program, self._arguments, self._templates = program, arguments, templates
        self._parse, self._timeout, self._retries, self._folder = parse, timeout, retries, folder
        self._running: set[int] = set()
        self._generation = 0
        self._checked_names: tuple[str, ...] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": set()}

    def identity(self) -> Any:
        """With the content of the program, and of the files that its arguments name."""
        digests = []
        for path in filter(os.path.isabs, [self._program, *(a.text for a in self._arguments)]):
            if os.path.isfile(path):
                with contextlib.suppress(OSError), open(path, "rb") as file:
                    digests.append(hashlib.file_digest(file, "blake2b").hexdigest())
        return digests, self._arguments, self._templates, self._parse

    def require_inputs(self, names: tuple[str, ...] | None) -> None:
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

    def run(self, inputs: Mapping[str, float]) -> Any:
        if tuple(inputs) != self._checked_names:
            self.require_inputs(tuple(inputs))
        generation, left = self._generation, self._retries
        while True:
            try:
                return self._attempt(inputs, generation)
            except SolverError:
                if (left := left - 1) < 0 or generation != self._generation:
                    raise

    def _attempt(self, inputs: Mapping[str, float], generation: int) -> Any:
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
                value = _numbers(self._parse(folder))
                if not np.isnan(list(value.values()) if isinstance(value, dict) else value).any():
                    shutil.rmtree(folder, ignore_errors=True)
                    return value
                fault = "gave output that parse read as NaN"
            except ModelError:
                raise
            except Exception as error:
                fault, cause = f"gave output on which parse raised {error!r}", error
        fault += _last_words(folder / STDERR)
        if generation != self._generation:
            shutil.rmtree(folder, ignore_errors=True)
        raise SolverError(f"{Path(self._program).name} {fault}; see {folder}") from cause

    def _solve(self, arguments: list[str], folder: Path, generation: int) -> str | None:
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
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

    def abort(self) -> None:
        """End the runs under way. They have sessions of their own, which Ctrl-C does not reach."""
        self._generation += 1
        for group in list(self._running):
            _kill_group(group)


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


def _last_words(path: Path) -> str:
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 300))
        if lines := file.read().decode(errors="replace").strip().splitlines():
            return f", saying {lines[-1]!r}"
    return ""


def _kill_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
